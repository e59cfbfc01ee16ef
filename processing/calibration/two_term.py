"""Refitting the two terms of the mass law on known ions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.formats.calibrants import Calibrants
from ftms.mass_laws import LedfordLaw, MassLaw, OrbitrapLaw
from ftms.peaks import PeakList
from ftms.transient import Polarity
from processing.calibration.matching import find_lock

DEFAULT_SEARCH_PPM = 100.0

_LARGEST_LOG10_CHANCE = -2.0
_SURPRISING_SHIFT_PPM = 20.0
_OUTLIER_SIGMAS = 5.0
# Calibrants closer together than this say next to nothing about the second term.
_LEAST_RELATIVE_SPAN = 0.01


@dataclass(frozen=True, eq=False)
class Calibration:
    """A refitted law, and the calibrants behind it with their errors."""

    law: MassLaw
    calibrants: Calibrants
    frequency_hz: Floats
    error_before_ppb: Floats
    error_after_ppb: Floats
    held_out_error_ppb: Floats
    """Each calibrant's error when the fit leaves it out. NaN when there are only two."""
    warnings: tuple[str, ...]


def refit_two_terms(
    peaks: PeakList,
    calibrants: Calibrants,
    law: MassLaw,
    polarity: Polarity | None = None,
    search_ppm: float = DEFAULT_SEARCH_PPM,
) -> Calibration:
    """Find the calibrants within `search_ppm` under `law`, then fit `a/f + b/f²`, or `a/f² + b/f⁴` for an Orbitrap.

    Matches that chance could explain are refused.
    """
    calibrants = _usable(calibrants, polarity)
    ions = peaks.ions().with_mass_law(law)
    ions = ions[np.argsort(ions.mz)[: np.count_nonzero(np.isfinite(ions.mz))]]
    lock = find_lock(calibrants.mz, ions.mz, ions.amplitude, search_ppm)
    if lock is None or len(lock.peaks) < 2 or lock.log10_chance > _LARGEST_LOG10_CHANCE:
        found = "Fewer than two of" if lock is None else "No more than chance would give of"
        raise InputError(
            f"{found} the {len(calibrants):,} calibrants match the {len(ions):,} peaks within {search_ppm:g} ppm. "
            "Check that the list suits the sample and its polarity, or widen --calibrant-search-ppm."
        )
    matched, frequency_hz = calibrants[lock.calibrants], ions.frequency_hz[lock.peaks]
    if np.ptp(matched.mz) < _LEAST_RELATIVE_SPAN * matched.mz.min():
        raise InputError(
            f"The calibrants that match all lie near m/z {matched.mz[0]:.0f}, which cannot fix two terms. "
            "Add one farther away."
        )
    while True:
        refitted, held_out_ppb = _fit(frequency_hz, matched.mz, law)
        worst = int(np.argmax(np.abs(_error_ppb(refitted, frequency_hz, matched.mz))))
        others = np.arange(len(matched)) != worst
        if len(matched) < 6:
            break
        scatter_ppb = math.sqrt(np.mean(_fit(frequency_hz[others], matched.mz[others], law)[1] ** 2))
        if not abs(held_out_ppb[worst]) > _OUTLIER_SIGMAS * scatter_ppb + 1:
            break
        matched, frequency_hz = matched[others], frequency_hz[others]
    before_ppb, after_ppb = (_error_ppb(each, frequency_hz, matched.mz) for each in (law, refitted))
    return Calibration(refitted, matched, frequency_hz, before_ppb, after_ppb, held_out_ppb, _warnings(before_ppb))


def _usable(calibrants: Calibrants, polarity: Polarity | None) -> Calibrants:
    opposite = calibrants.polarity * {"positive": 1, "negative": -1, None: 0}[polarity] < 0
    if len(calibrants) and opposite.all():
        raise InputError(f"The transient is of {polarity} ions, but no calibrant has that polarity. Use another list.")
    calibrants = calibrants[~opposite]
    calibrants = calibrants[np.unique(calibrants.mz, return_index=True)[1]]
    if len(calibrants) < 2:
        raise InputError(f"A two-term refit needs at least two different calibrants, but has {len(calibrants)}.")
    return calibrants


def _fit(frequency_hz: Floats, mz: Floats, like: MassLaw) -> tuple[MassLaw, Floats]:
    """Least squares in relative error. A point's residual over one minus its leverage is its held-out error."""
    kind, power = (OrbitrapLaw, 2) if like.analyzer == "orbitrap" else (LedfordLaw, 1)
    design = np.stack([frequency_hz**-power / mz, frequency_hz ** (-2 * power) / mz], axis=1)
    scale = np.linalg.norm(design, axis=0)
    basis, triangle = np.linalg.qr(design / scale)
    a, b = np.linalg.solve(triangle, basis.sum(axis=0)) / scale
    law = replace(like, a=float(a), b=float(b)) if isinstance(like, kind) else kind(float(a), float(b))
    freedom = 1 - np.sum(basis**2, axis=1)
    return law, _error_ppb(law, frequency_hz, mz) / np.where(freedom > 1e-9, freedom, np.nan)


def _error_ppb(law: MassLaw, frequency_hz: Floats, mz: Floats) -> Floats:
    return 1e9 * (law.mz(frequency_hz) / mz - 1)


def _warnings(before_ppb: Floats) -> tuple[str, ...]:
    warnings = []
    if abs(shift_ppm := float(np.median(before_ppb)) / 1e3) > _SURPRISING_SHIFT_PPM:
        warnings.append(f"The calibrants were {shift_ppm:+.1f} ppm off under the stored law, which is unusually far.")
    if len(before_ppb) == 2:
        warnings.append("Only two calibrants match. Two terms fit any two, so nothing checks the calibration.")
    return tuple(warnings)
