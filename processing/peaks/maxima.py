"""Walks along the grid of a spectrum: its local maxima, and where they fall to half height."""

import math
from collections.abc import Sequence

import numpy as np

from ftms.arrays import Complexes, Floats, Integers
from ftms.numerics.compiled import kernel, map_shares
from ftms.spectrum import Spectrum
from processing.noise import NoiseProfile

_POINTS_PER_LEVEL = 256


def local_maxima(spectrum: Spectrum, noise: NoiseProfile, least_snr: float, least_dip_sigmas: float) -> Integers:
    """Points above `least_snr`, from which the magnitude dips on both sides before it reaches a taller point.

    A dip to half the height is always enough.
    """
    starts = np.arange(0, len(spectrum.values), _POINTS_PER_LEVEL)
    sigma = noise.sigma_at((starts + _POINTS_PER_LEVEL / 2) * spectrum.step_hz)

    def search(levels: Sequence[int]) -> Integers:
        found = np.empty(len(levels) * _POINTS_PER_LEVEL // 2 + 1, np.int64)
        count = _search(spectrum.values, sigma, least_snr, least_dip_sigmas, levels[0], levels[-1] + 1, found)
        return found[:count]

    return np.concatenate(map_shares(search, range(len(starts))))


@kernel
def half_height_points(values: Complexes, tops: Integers, height: Floats, sigma: Floats, direction: int) -> Floats:
    """Where each peak has fallen to half, by linear interpolation. NaN where a neighbour rises first."""
    points = np.full(len(tops), np.nan)
    for peak in range(len(tops)):
        index = tops[peak]
        lowest = previous = math.sqrt(_power(values[index]))
        while 0 < index < len(values) - 1:
            index += direction
            current = math.sqrt(_power(values[index]))
            if current < height[peak] / 2:
                points[peak] = index - direction * (height[peak] / 2 - current) / (previous - current)
                break
            if current > lowest + 3 * sigma[peak]:
                break
            lowest, previous = min(lowest, current), current
    return points


@kernel
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel
def _search(
    values: Complexes, sigma: Floats, least_snr: float, dip_sigmas: float, first: int, stop: int, found: Integers
) -> int:
    count = 0
    for level in range(first, stop):
        least_power = (least_snr * sigma[level]) ** 2
        for index in range(level * _POINTS_PER_LEVEL, min((level + 1) * _POINTS_PER_LEVEL, len(values))):
            power = _power(values[index])
            if power > least_power and _is_prominent(values, index, power, dip_sigmas * sigma[level]):
                found[count] = index
                count += 1
    return count


@kernel
def _is_prominent(values: Complexes, top: int, power: float, dip: float) -> bool:
    floor = max(math.sqrt(power) - dip, math.sqrt(power) / 2) ** 2
    for direction in (-1, 1):
        index = top + direction
        while 0 <= index < len(values):
            other = _power(values[index])
            # Of two equal points, the lower in frequency counts.
            if other > power or (other == power and direction < 0):
                return False
            if other < floor:
                break
            index += direction
    return True
