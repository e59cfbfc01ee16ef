"""Whether what an estimator returned can be scored."""

import numpy as np

from ftms.errors import FtmsError
from ftms.peaks import HARMONIC, ION, SIDEBAND, PeakList
from ftms.transient import Transient


class EstimatorError(FtmsError):
    """The message goes on from the estimator's name, as in "returned None"."""


def checked_peaks(result: object, transient: Transient) -> PeakList:
    """A plain `PeakList` by rising frequency."""
    if not isinstance(result, PeakList):
        what = "None" if result is None else f"a value of type {type(result).__name__}"
        raise EstimatorError(f"returned {what}. Return ftms.PeakList(frequency_hz=..., amplitude=...).")
    if len(result) > len(transient.samples):
        raise EstimatorError(f"returned {len(result):,} peaks, which are more than the record has samples.")
    highest_hz = transient.sample_rate_hz / 2
    rules = {
        "frequency_hz": ((result.frequency_hz >= 0) & (result.frequency_hz <= highest_hz), f"0 to {highest_hz:g}"),
        "amplitude": ((result.amplitude >= 0) & np.isfinite(result.amplitude), "finite and not negative"),
        "mz": (~((result.mz <= 0) | np.isinf(result.mz)), "positive, or NaN if unknown"),
        "phase_rad": (~np.isinf(result.phase_rad), "finite, or NaN if unknown"),
        "kind": (np.isin(result.kind, (ION, HARMONIC, SIDEBAND)), f"{ION}, {HARMONIC} or {SIDEBAND}"),
    }
    columns = PeakList.columns(result)
    for name, (is_right, demand) in rules.items():
        if len(wrong := np.flatnonzero(~is_right)):
            raise EstimatorError(
                f"returned {name} = {columns[name][wrong[0]]} in row {wrong[0]}, and {len(wrong):,} of its "
                f"{len(result):,} rows are wrong in that way. It must be {demand}."
            )
    plain = PeakList(**{name: columns[name] for name in PeakList.__dataclass_fields__})
    return plain[np.argsort(plain.frequency_hz, kind="stable")]
