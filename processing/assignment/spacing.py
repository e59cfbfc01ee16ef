"""What the spacing of homologues says of a mass scale that is far out.

Homologues are one CH₂ apart whatever their formula, so their spacing shows how the mass scale is stretched. Wrong
constants in a two-term law stretch it along a straight line in m/z.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ftms.arrays import Floats
from processing.assignment.choice import Choice, NoLockError, UnfoundError
from processing.assignment.lock import BlindLock
from processing.calibration.readings import CH2_DA, Readings
from processing.calibration.result import SURPRISING_SHIFT_PPM

_TALLEST = 1500
_WIDEST_PPM = 5000.0
_STEP_PPM = 30.0
_FEWEST_PAIRS = 40
_TIMES_CHANCE = 5.0
_NOTABLE_PPM = 60.0
# O less H₂, and N, are nearly as heavy as CH₂, and may be as common.
_MOST_STRETCHES = 3
_SURPRISING_LOG_DENSITY = -20.0


class Stretch(NamedTuple):
    """Spacings are too wide by `ppm + ppm_per_da·m/z`."""

    ppm: float
    ppm_per_da: float
    largest_ppm: float

    def removed_from(self, mz: Floats) -> Floats:
        return mz / (1 + 1e-6 * (self.ppm + self.ppm_per_da * mz / 2))

    def suits(self, lock: BlindLock) -> bool:
        return abs(self.ppm + self.ppm_per_da * float(np.median(lock.true_mz)) / 2 - lock.error_ppm) < _NOTABLE_PPM

    @property
    def is_notable(self) -> bool:
        return self.largest_ppm >= _NOTABLE_PPM


def lock_on_any_scale(seek: Callable[[Readings], Choice], readings: Readings, may_rescale: bool) -> Choice:
    """A scale beyond the reach of `seek` gives no lock or a false one, but the spacing can mend it."""
    try:
        choice = seek(readings)
    except NoLockError as error:
        stretches = _find_stretches(readings)
        if may_rescale and (mended := _lock_on_mended_scale(seek, readings, stretches)):
            return mended
        if isinstance(error, UnfoundError):
            remedy = "Check --elements and --ions, or give --calibrants."
            raise UnfoundError(f"{error} {_note(stretches)} {remedy}") from None
        raise
    lock = choice.lock
    if abs(lock.error_ppm) <= SURPRISING_SHIFT_PPM and lock.curve.log_density > _SURPRISING_LOG_DENSITY:
        return choice
    stretches = _find_stretches(readings)
    mended = _lock_on_mended_scale(seek, readings, stretches) if may_rescale else None
    if mended and not mended.lock.agrees_with(lock) and mended.lock.score > lock.score:
        return mended
    if stretches and not any(stretch.suits(lock) for stretch in stretches):
        raise NoLockError(f"Refusing to calibrate: the peaks contradict their best formulas. {_note(stretches)}")
    return choice


def _find_stretches(readings: Readings) -> list[Stretch]:
    """Those that many pairs of peaks agree on, the commonest first."""
    mz = np.sort(readings.mz[np.argsort(-readings.abundance)[:_TALLEST]])
    spacing_ppm = 1e6 * ((mz - mz[:, np.newaxis]) / CH2_DA - 1)
    lower, upper = np.nonzero(np.abs(spacing_ppm) < _WIDEST_PPM)
    middle_mz, ppm = (mz[lower] + mz[upper]) / 2, spacing_ppm[lower, upper]
    least = max(_FEWEST_PAIRS, _TIMES_CHANCE * len(ppm) * _STEP_PPM / _WIDEST_PPM)
    found: list[Stretch] = []
    while len(found) < _MOST_STRETCHES and len(ppm) >= least and np.ptp(middle_mz) > CH2_DA:
        is_on = _on_the_fullest_line(middle_mz, ppm)
        if is_on.sum() < least or np.ptp(middle_mz[is_on]) < CH2_DA:
            break
        line = np.polyfit(middle_mz[is_on], ppm[is_on], 1)
        miss_ppm = np.abs(ppm - np.polyval(line, middle_mz))
        found.append(Stretch(float(line[1]), float(line[0]), float(np.abs(np.polyval(line, middle_mz[is_on])).max())))
        middle_mz, ppm = (values[miss_ppm > 3 * _STEP_PPM] for values in (middle_mz, ppm))
    return found


def _on_the_fullest_line(mz: Floats, ppm: Floats) -> np.ndarray:
    place, best = (mz - mz.mean()) / np.ptp(mz), np.zeros(len(mz), np.bool_)
    for tilt_ppm in np.arange(-_WIDEST_PPM, _WIDEST_PPM, _STEP_PPM):
        cells = ((ppm - tilt_ppm * place + 2 * _WIDEST_PPM) // _STEP_PPM).astype(np.int64)
        upper = np.convolve(np.bincount(cells), [1, 1]).argmax()
        is_on = (cells == upper) | (cells == upper - 1)
        best = is_on if is_on.sum() > best.sum() else best
    return best


def _lock_on_mended_scale(
    seek: Callable[[Readings], Choice], readings: Readings, stretches: list[Stretch]
) -> Choice | None:
    """The best lock that `seek` finds once a stretch is removed; none if the commonest spacing is right as it is."""
    choices = []
    for stretch in stretches if stretches and stretches[0].is_notable else ():
        with suppress(NoLockError):
            lock, doubts = seek(replace(readings, mz=stretch.removed_from(readings.mz)))
            mended = (
                f"The mass scale was far out: homologues were spaced up to {stretch.largest_ppm:,.0f} ppm off. It was "
                "mended from that spacing. Check the result on a known ion."
            )
            choices.append(Choice(lock, [mended, *doubts]))
    return max(choices, key=lambda choice: choice.lock.score, default=None)


def _note(stretches: list[Stretch]) -> str:
    if not stretches:
        return "They show no homologous series either."
    if not stretches[0].is_notable:
        return "They do form homologous series."
    largest_ppm = stretches[0].largest_ppm
    return f"The spacing of their homologues is up to {largest_ppm:,.0f} ppm off, so the mass scale is far out."
