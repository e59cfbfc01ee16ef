"""Curves of error against m/z along which many peaks meet a formula.

Parabolas are tried, and the best may then bend a little more. A free curve would hop from the true ridge to the
false ones that run beside it.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from ftms.arrays import Floats
from processing.assignment.space import Space

_SCALES_PPM = (0.15, 0.5, 1.5)
_LEAST_SPAN_PPM = 40.0
_STRETCHES = 16
# How far the ends of a curve lie from its middle, in units of the scale.
_TILTS, _BENDS = (grid.ravel() for grid in np.meshgrid(1.5 * np.arange(-22, 23), 2.0 * np.arange(-5, 6)))
# The share of the peaks that is assumed to have a formula.
_TRUST = 0.5
_INDEPENDENT_VOTERS = 50
_RIDGES_PER_SCALE = 6
_BENT_PER_SCALE = 2
_WORTH_BENDING = 30.0
_LEAST_GAIN = 0.1
_MOVES = np.array(
    list(
        itertools.product(
            [-1, 0, 1], range(-3, 4), range(-4, 5, 2), np.linspace(-2.8, 2.8, 9), np.linspace(-1.4, 1.4, 5)
        )
    )
)


class Ridge(NamedTuple):
    log_odds: float
    """Against masses that have nothing to do with the formulas, allowing for all the curves that were tried."""
    scale_ppm: float
    mz_range: tuple[float, float]
    coefficients_ppm: Floats

    def error_ppm(self, mz: Floats) -> Floats:
        x = 2 * (mz - self.mz_range[0]) / (self.mz_range[1] - self.mz_range[0]) - 1
        return self.coefficients_ppm @ _shapes(x)


def find_ridges(space: Space, mz: Floats, search_ppm: float) -> list[Ridge]:
    """The best first. Each peak votes for the errors of its candidates, the more so where candidates are few."""
    span_ppm = max(search_ppm, _LEAST_SPAN_PPM)
    found = space.candidates(mz, 1e-6 * span_ppm * mz)
    error_ppm = 1e6 * (mz[found.peak] / found.mz - 1)
    odds = np.exp(-space.families.rarity[space.series.family[found.series]] - space.strangeness(found))
    low, high = (np.quantile(mz, [0.01, 0.99]) + np.array([-1, 1])).tolist()
    stretch = np.searchsorted(np.linspace(low, high, _STRETCHES + 1)[1:-1], mz)
    members = (stretch == np.unique(stretch)[:, np.newaxis]).astype(np.float32)
    x = np.clip(2 * (members @ mz / members.sum(axis=1) - low) / (high - low) - 1, -1, 1)
    shifts = np.rint(np.outer(x, _TILTS) + np.outer(x**2, _BENDS)).astype(np.int64)
    margin = int(np.abs(shifts).max())
    shapes = _shapes(x)
    prior = 1 / (1 + (_TILTS / 6) ** 2) / (1 + (_BENDS / 2) ** 2)
    # Homologues vote alike, so the more voters there are, the more a curve must gain to be worth its shape.
    log_prior = np.log(prior) * max(len(mz) / _INDEPENDENT_VOTERS, 1) - np.log(prior.sum())
    ridges = []
    for scale_ppm in _SCALES_PPM:
        half = int(span_ppm / scale_ppm) + 2
        cells_ppm = scale_ppm * np.arange(-half, half + 1, dtype=np.float64)
        cell = found.peak * len(cells_ppm) + np.rint(error_ppm / scale_ppm).astype(np.int64) + half
        votes = np.bincount(cell, odds, len(mz) * len(cells_ppm)).reshape(len(mz), -1).astype(np.float32)
        votes = gaussian_filter1d(votes, 0.9, truncate=2.5) + np.float32(1e-12)
        votes *= _TRUST / votes.mean(axis=1, keepdims=True)
        by_stretch = np.pad(members @ np.log(votes + np.float32(1 - _TRUST)), ((0, 0), (margin, margin)), "minimum")
        totals = np.add.outer(log_prior, np.log(_offset_odds(cells_ppm) / len(cells_ppm)), dtype=np.float32)
        for row, shift in zip(by_stretch, shifts, strict=True):
            totals += sliding_window_view(row, len(cells_ppm))[shift + margin]
        best = np.where(np.abs(cells_ppm) <= search_ppm + 2 * scale_ppm, totals.max(axis=0), -np.inf)
        for rank in range(_RIDGES_PER_SCALE):
            middle = int(best.argmax())
            shape = totals[:, middle].argmax()
            cells, log_odds = np.array([middle - half, _TILTS[shape], _BENDS[shape], 0, 0]), float(best[middle])
            if log_odds > _WORTH_BENDING and rank < _BENT_PER_SCALE:
                cells, gain = _bent_further(by_stretch, half + margin, shapes, cells, log_odds)
                log_odds += gain
            ridges.append(Ridge(log_odds, scale_ppm, (low, high), scale_ppm * cells))
            _remove_summit(best, middle)
    return sorted(ridges, key=lambda ridge: -ridge.log_odds)


def _shapes(x: Floats) -> Floats:
    inside = np.clip(x, -1.1, 1.1)
    return np.array([np.ones(len(x)), x, inside**2, 4 * inside**3 - 3 * inside, 8 * inside**4 - 8 * inside**2 + 1])


def _bent_further(
    by_stretch: Floats, zero: int, shapes: Floats, cells: Floats, log_odds: float
) -> tuple[Floats, float]:
    """The best quartic near a parabola, and what it gains, if that is worth the freedom."""
    moves = _MOVES @ shapes
    places = np.clip(np.rint(moves + cells @ shapes).astype(np.int64) + zero, 0, by_stretch.shape[1] - 1)
    totals = by_stretch[np.arange(len(by_stretch)), places].sum(axis=1)
    gain = float(totals.max() - totals[len(totals) // 2]) - max(np.log(len(totals)), _LEAST_GAIN * log_odds)
    return (cells + _MOVES[totals.argmax()], gain) if gain > 0 else (cells, 0.0)


def _offset_odds(cells_ppm: Floats) -> Floats:
    """Relative to even odds. Half of all lists are within a few ppm."""
    near = 1 / (1 + (cells_ppm / 2) ** 2)
    return (1 + near / near.mean()) / 2


def _remove_summit(heights: Floats, top: int) -> None:
    """Down to the valleys on both sides."""
    for side in (heights[top:], heights[:top][::-1]):
        rises = np.flatnonzero(side[3:] > side[2:-1])
        side[: 3 + rises[0] if len(rises) else len(side)] = -np.inf
