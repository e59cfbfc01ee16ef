"""How large the random error of a peak is, given its abundance and m/z."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ftms.arrays import Floats
from processing.calibration.readings import Readings, rms

# Errors follow Student's t with these degrees of freedom: neighbours and blends give real peaks long tails.
TAIL = 5.0

_LEAST_PPB = 2.0
_FEWEST_FOR_A_TREND = 60
_MOST_POINTS = 3000
_STEPS = 8
# A wider scatter in some corner would let false formulas in, and they would widen it further.
_RATIO_RANGE = (0.2, 2.8)
_DRIFT_PPB_PER_DA, _MOST_DRIFT_PPB = 5.0, 700.0


@dataclass(frozen=True, eq=False)
class Scatter:
    """The logarithm of the scale is quadratic in the logarithms of abundance and m/z, within the ranges seen.

    Beyond the m/z of the peaks that it was fitted to, the calibration itself becomes unsure.
    """

    typical_ppb: float
    mz_range: tuple[float, float]
    ranges: Floats | None = None
    coefficients: Floats | None = None

    @classmethod
    def fit(cls, readings: Readings, residual_ppb: Floats) -> Self:
        mz_range = float(readings.mz.min()), float(readings.mz.max())
        rows = np.flatnonzero(np.isfinite(residual_ppb))
        rows = rows[:: len(rows) // _MOST_POINTS + 1]
        readings, squares = readings[rows], residual_ppb[rows] ** 2 + _LEAST_PPB**2
        if len(rows) < _FEWEST_FOR_A_TREND:
            typical_ppb = min(rms(np.sqrt(squares)), 2 * float(np.sqrt(np.median(squares))))
            return cls(typical_ppb * (1 + 2 / len(rows)), mz_range)
        typical_ppb = 1.38 * float(np.sqrt(np.median(squares)))
        ranges = np.quantile(_logarithms(readings), [0.005, 0.995], axis=1).T
        design = _design(readings, ranges)
        inverse = np.linalg.solve(design.T @ design + np.diag([0, 3, 3, 3, 3]), design.T)
        coefficients = np.zeros(design.shape[1])
        for _ in range(_STEPS):
            standard = squares / typical_ppb**2 * np.exp(-2 * design @ coefficients)
            coefficients += inverse @ ((TAIL + 1) * standard / (TAIL + standard) - 1) * 0.7
        return cls(typical_ppb, mz_range, ranges, coefficients)

    def ppb(self, readings: Readings) -> Floats:
        beyond_da = np.abs(readings.mz - np.clip(readings.mz, *self.mz_range))
        drift_ppb = np.minimum(_DRIFT_PPB_PER_DA * beyond_da, _MOST_DRIFT_PPB)
        if self.ranges is None or self.coefficients is None:
            return np.hypot(self.typical_ppb, drift_ppb)
        ratio = np.clip(np.exp(_design(readings, self.ranges) @ self.coefficients), *_RATIO_RANGE)
        return np.hypot(np.maximum(self.typical_ppb * ratio, _LEAST_PPB), drift_ppb)


def _logarithms(readings: Readings) -> Floats:
    return np.log([readings.abundance, readings.mz])


def _design(readings: Readings, ranges: Floats) -> Floats:
    low, high = ranges[:, :1], ranges[:, 1:]
    y, x = 2 * np.clip((_logarithms(readings) - low) / np.maximum(high - low, 0.1), 0, 1) - 1
    return np.stack([np.ones(len(x)), y, y**2, x, x**2], axis=1)
