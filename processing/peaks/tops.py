"""The peaks of a real profile: its maxima, their widths, and which of them are only side lobes."""

from dataclasses import dataclass

import numpy as np

from ftms.arrays import Columns, Floats, Integers
from ftms.numerics.compiled import kernel

_LEAST_DIP_SIGMAS = 3.0
_DIP_REACH_POINTS = 512
_BASE_WIDTHS = np.linspace(-5, 5, 32)
_QUARTILE_SIGMAS = 0.67


@dataclass(frozen=True, eq=False)
class Tops(Columns):
    point: Integers
    position: Floats
    """In points, from a parabola."""
    height: Floats


def find_tops(heights: Floats, sigma: Floats, least_snr: float, refinement: int = 1) -> Tops:
    """Maxima above `least_snr` times `sigma`, which has a value for each of some equal runs of points."""
    points = np.array(_prominent_points(heights, sigma, least_snr, refinement * _DIP_REACH_POINTS), dtype=np.int64)
    before, at, after = (heights[points + shift] for shift in (-1, 0, 1))
    offset = (before - after) / (2 * np.minimum(before - 2 * at + after, -1e-300))
    return Tops(points, points + offset, at - (before - after) * offset / 4)


@kernel
def _prominent_points(heights: Floats, sigma: Floats, least_snr: float, reach: int) -> list[int]:
    """Those from which the profile dips on both sides before it reaches a taller point."""
    points = []
    for run in range(len(sigma)):
        for top in range(max(run * len(heights) // len(sigma), 1), (run + 1) * len(heights) // len(sigma)):
            height = heights[top]
            if height >= least_snr * sigma[run] and height > heights[top - 1]:
                floor, dips = max(height - _LEAST_DIP_SIGMAS * sigma[run], height / 2), 0
                for step in (-1, 1):
                    point = top + step
                    while 0 <= point < len(heights) and abs(point - top) < reach and floor < heights[point] <= height:
                        point += step
                    dips += 0 <= point < len(heights) and heights[point] <= floor
                if dips == 2:
                    points.append(top)
    return points


def base_heights(heights: Floats, tops: Tops, width_points: Floats, sigma: Floats) -> Floats:
    """What each top stands on: the wings of taller peaks, and what is left of the baseline's roll."""
    points = np.rint(tops.position[:, np.newaxis] + np.outer(width_points, _BASE_WIDTHS)).astype(np.int64)
    sides = np.sort(heights[np.clip(points, 0, len(heights) - 1)].reshape(len(tops), 2, len(_BASE_WIDTHS) // 2))
    # The lower quartile of each side passes under close neighbours.
    return np.maximum(sides[:, :, len(_BASE_WIDTHS) // 8].mean(axis=1) + _QUARTILE_SIGMAS * sigma, 0)


def mirrored_troughs(heights: Floats, tops: Tops, reach_points: Floats) -> Floats:
    """An error of phase lifts one side of a peak as far as it lowers the other.

    For a top beside a much taller one, this is how far below zero the profile lies on that one's other side.
    """
    troughs, rows = np.zeros(len(tops)), np.arange(len(tops))
    for shift in (-2, -1, 1, 2):
        other = tops[np.clip(rows + shift, 0, len(tops) - 1)]
        is_beside = (other.height > 4 * tops.height) & (np.abs(other.position - tops.position) < reach_points)
        mirror = np.clip(np.rint(2 * other.position - tops.position).astype(np.int64), 0, len(heights) - 1)
        troughs = np.minimum(troughs, heights[mirror] * is_beside)
    return troughs


def half_height_sides(heights: Floats, tops: Tops, sigma: Floats) -> Floats:
    """How many points from each top it has fallen to half, on the left and right. NaN where a neighbour rises first."""
    sides = np.full((2, len(tops)), np.nan)
    for side, direction in zip(sides, (-1, 1), strict=True):
        rows, point, lowest = np.arange(len(tops)), tops.point.copy(), heights[tops.point]
        while len(rows):
            is_inside = (point + direction >= 0) & (point + direction < len(heights))
            rows, point, lowest = rows[is_inside], point[is_inside] + direction, lowest[is_inside]
            current, half = heights[point], tops.height[rows] / 2
            done = current < half
            back = (half - current)[done] / (heights[point[done] - direction] - current[done])
            side[rows[done]] = np.abs(point[done] - tops.position[rows[done]]) - np.minimum(back, 1)
            goes_on = ~done & (current <= lowest + _LEAST_DIP_SIGMAS * sigma[rows])
            rows, point, lowest = rows[goes_on], point[goes_on], np.minimum(lowest, current)[goes_on]
    return sides


def full_widths(sides: Floats) -> Floats:
    """A side that runs into a neighbour copies the other."""
    return np.fmin(*sides) + np.fmax(*sides)
