"""The default calibration: a robust, smooth surface of error over m/z and abundance.

It is a straight line in m/z, which is what two terms correct, plus groups of cosines. Each group has its own
stiffness, set to make the calibrants most likely (MacKay 1992), so a group that they do not need fades away.
"""

from typing import Annotated, Literal

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from pydantic import Field, model_validator
from scipy.linalg.lapack import dtrtri

from ftms.arrays import Floats, Integers
from processing.calibration.readings import Correction, Readings, error_ppb, without_error
from processing.calibration.scatter import TAIL, Scatter

_MOST_RIPPLES = 180
_MOST_ROUGH_RIPPLES, _MOST_ROUGH_POINTS = 48, 4000
_SHORTEST_HALF_WAVE_DA = 5.0
_LONG_WAVES = 6
_ABUNDANCE_WAVES = 5
_CROSS_WAVES = 4
_PASSES = 3
_STIFFNESS_STEPS = 4
_ROWS_AT_ONCE = 8192


class SmoothCorrection(Correction):
    kind: Literal["smooth"] = "smooth"
    mz_range: tuple[float, float]
    abundance_range: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]]
    ripples: int = Field(ge=_LONG_WAVES, le=_MOST_RIPPLES)
    coefficients_ppb: tuple[float, ...]

    @model_validator(mode="after")
    def _check(self) -> "SmoothCorrection":
        if len(self.coefficients_ppb) != len(_groups(self.ripples)[0]) or self.mz_range[0] >= self.mz_range[1]:
            raise ValueError("the surface's coefficients or its range are damaged.")
        return self

    def mz(self, readings: Readings) -> Floats:
        ppb = np.empty(len(readings))
        for start in range(0, len(readings), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            shapes = _shapes(readings[rows], self.mz_range, self.abundance_range, self.ripples)
            ppb[rows] = np.array(self.coefficients_ppb) @ shapes
        return without_error(readings.mz, ppb)

    @property
    def uses_abundance(self) -> bool:
        return True


def fit_smooth(readings: Readings, true_mz: Floats, most_ripples: int = _MOST_RIPPLES) -> SmoothCorrection:
    return _fit(readings, true_mz, most_ripples)[0]


def fit_smooth_roughly(readings: Readings, true_mz: Floats) -> SmoothCorrection:
    """Good enough to find more calibrants with, and several times as fast."""
    rows = slice(None, None, len(true_mz) // _MOST_ROUGH_POINTS + 1)
    return fit_smooth(readings[rows], true_mz[rows], _MOST_ROUGH_RIPPLES)


def fit_smooth_and_hold_out(readings: Readings, true_mz: Floats) -> tuple[SmoothCorrection, Floats]:
    """With the factor by which each calibrant's error grows when it alone is left out, at the same stiffness."""
    correction, weighted_shapes, root = _fit(readings, true_mz, _MOST_RIPPLES)
    leverage = np.sum((root @ weighted_shapes) ** 2, axis=0)
    return correction, 1 / np.maximum(1 - leverage, 1e-3)


def _fit(readings: Readings, true_mz: Floats, most_ripples: int) -> tuple[SmoothCorrection, Floats, Floats]:
    ppb = error_ppb(readings.mz, true_mz)
    mz_range = float(readings.mz.min()), float(max(readings.mz.max(), readings.mz.min() + 1))
    abundance_range = float(readings.abundance.min()), float(readings.abundance.max())
    ripples = int(
        max(min((mz_range[1] - mz_range[0]) / _SHORTEST_HALF_WAVE_DA, len(ppb) / 2, most_ripples), _LONG_WAVES)
    )
    group, size = _groups(ripples)
    shapes = _shapes(readings, mz_range, abundance_range, ripples)
    shapes *= size[:, np.newaxis]

    # Taking the line out first keeps the sums small beside the scatter.
    line = np.linalg.lstsq(shapes[:2].T, ppb)[0]
    ppb = ppb - line @ shapes[:2]
    spread_ppb = 1.5 * float(np.median(np.abs(ppb))) + 0.01
    stiffness = np.full(group.max() + 1, spread_ppb**-2)
    weight = 1 / (spread_ppb**2 + ppb**2 / TAIL)
    for remaining in reversed(range(_PASSES)):
        rooted = shapes * np.sqrt(weight)
        coefficients, root, freedom = _solve(
            rooted @ rooted.T, shapes @ (weight * ppb), float(weight @ ppb**2), len(ppb), group, stiffness
        )
        if remaining:
            residual_ppb = (ppb - coefficients @ shapes) / np.sqrt(max(1 - freedom / len(ppb), 0.1))
            weight = (TAIL + 1) / (TAIL * Scatter.fit(readings, residual_ppb).ppb(readings) ** 2 + residual_ppb**2)
    coefficients[:2] += line
    correction = SmoothCorrection(
        mz_range=mz_range,
        abundance_range=abundance_range,
        ripples=ripples,
        coefficients_ppb=tuple((coefficients * size).tolist()),
    )
    return correction, rooted, root


def _solve(
    normal: Floats, right: Floats, squares: float, count: int, group: Integers, stiffness: Floats
) -> tuple[Floats, Floats, float]:
    """The coefficients, a root of their covariance, and their degrees of freedom.

    It updates `stiffness`; group 0 has none.
    """
    noise = 1.0
    for _ in range(_STIFFNESS_STEPS):
        penalty = noise * stiffness[group] * (group > 0) + 1e-11 * normal[0, 0]
        root = dtrtri(np.linalg.cholesky(normal + np.diag(penalty)), lower=True)[0]
        coefficients = root @ right @ root
        used = np.bincount(group, 1 - penalty * np.einsum("ij,ij->j", root, root))
        left = squares - coefficients @ (2 * right - normal @ coefficients)
        noise = max(float(left) / max(count - float(used.sum()), 1), 1e-6)
        stiffness[:] = np.clip(np.maximum(used, 1e-6) / (np.bincount(group, coefficients**2) + 1e-12), 1e-12, 1e6)
    return coefficients, root, float(used.sum())


def _groups(ripples: int) -> tuple[Integers, Floats]:
    """For each row of `_shapes`: its group, and its expected size within the group."""
    waves, levels = np.arange(1.0, ripples + 1), np.arange(1.0, _ABUNDANCE_WAVES + 1) ** -2
    sizes = [
        np.ones(2),
        np.array([1, 0.3]),
        waves[:_LONG_WAVES] ** -1.5,
        _LONG_WAVES / waves[_LONG_WAVES:],
        np.ones(2),
        1 / waves[: ripples // 6],
        levels,
        np.outer(levels, 1 / waves[:_CROSS_WAVES]).ravel(),
    ]
    return np.repeat(np.arange(len(sizes)), [len(size) for size in sizes]), np.concatenate(sizes)


def _shapes(
    readings: Readings, mz_range: tuple[float, float], abundance_range: tuple[float, float], ripples: int
) -> Floats:
    """A row for each shape. Beyond the calibrants only the line in m/z and the one in abundance go on."""
    x = (readings.mz - mz_range[0]) / (mz_range[1] - mz_range[0])
    inside = np.clip(x, 0, 1)
    weakest, strongest = abundance_range
    y = np.clip(np.log(readings.abundance / weakest) / max(np.log(strongest / weakest), 0.1), 0, 1)
    own = np.minimum(readings.abundance / strongest, 2) * (strongest > weakest)
    waves = chebvander(np.cos(np.pi * inside), ripples).T[1:]
    levels = chebvander(np.cos(np.pi * y), _ABUNDANCE_WAVES).T[1:]
    return np.concatenate(
        [
            [np.ones(len(x)), 2 * x - 1],
            chebvander(2 * inside - 1, 3).T[2:],
            waves[:_LONG_WAVES],
            # A ripple in frequency grows with m/z, in ppb.
            waves[_LONG_WAVES:] * (np.clip(readings.mz, *mz_range) / mz_range[1]),
            [own, own * inside],
            own * waves[: ripples // 6],
            levels,
            (levels[:, np.newaxis] * waves[:_CROSS_WAVES]).reshape(-1, len(x)),
        ]
    )
