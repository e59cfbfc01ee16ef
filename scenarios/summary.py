"""`summary.json`: enough to repeat a run."""

import platform
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from ftms.formats.files import sha256_of
from ftms.peaks import HARMONIC, ION, SIDEBAND
from ftms.transient import Recording, Transient
from processing import Calibration, Processed

_LIBRARIES = ("ftms-twin", "numpy", "scipy", "numba", "pyFFTW", "h5py", "simpy", "IsoSpecPy", "molmass")


def summarize(
    recording: Recording, transient: Transient, processed: Processed, warnings: Sequence[str] = ()
) -> dict[str, Any]:
    kinds = Counter(processed.peaks.kind.tolist())
    return {
        "input": {
            "source": recording.source,
            "sha256": sha256_of(recording.files[0]),
            "other_files_sha256": {path.name: sha256_of(path) for path in recording.files[1:]},
            "scan_count": len(recording),
            "sample_count": len(transient.samples),
            "sample_rate_hz": transient.sample_rate_hz,
            "duration_s": transient.duration_s,
            "unit": transient.unit,
            "ion_band_hz": transient.ion_band_hz,
            "polarity": transient.polarity,
            "mass_law": transient.mass_law.to_dict() if transient.mass_law else None,
            "provenance": dict(transient.provenance),
        },
        "counts": {"peaks": len(processed.peaks), **{f"{kind}s": kinds[kind] for kind in (ION, HARMONIC, SIDEBAND)}},
        "threshold_snr": processed.threshold_snr,
        "median_noise_sigma": float(np.median(processed.noise.sigma)),
        "calibration": _calibration(processed.masses.calibration) if processed.masses.calibration else None,
        "warnings": [*warnings, *recording.warnings, *processed.warnings],
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def _calibration(calibration: Calibration) -> dict[str, Any]:
    errors = {
        name: getattr(calibration, name) for name in ("error_before_ppb", "error_after_ppb", "held_out_error_ppb")
    }
    columns = {
        "name": calibration.calibrants.name,
        "mz": calibration.calibrants.mz,
        "frequency_hz": calibration.frequency_hz,
        **errors,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return {
        "mass_law": calibration.law.to_dict(),
        **{name.replace("_ppb", "_rms_ppb"): float(np.sqrt(np.mean(error**2))) for name, error in errors.items()},
        "calibrants": [dict(zip(columns, row, strict=True)) for row in rows],
    }
