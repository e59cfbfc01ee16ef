"""A spectrum between the points of its grid, which needs at least one zero fill.

A record has a finite length, so its spectrum there follows from a few neighbours, here to about 1e-9. Positions are in
bins of `1/T`; times are fractions of the record, from its middle.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ftms.arrays import Complexes, Floats, Integers
from ftms.numerics.compiled import kernel, map_shares, summing_kernel
from ftms.spectrum import Spectrum

_REACH = 14
_TAP_COUNT = 2 * _REACH + 1
_TERMS = 15
_FEWEST_FOR_THREADS = 2000


class LocalPolynomials:
    """The spectrum around each of `points`, as a Taylor series."""

    def __init__(self, spectrum: Spectrum, points: Integers) -> None:
        count, length = spectrum.sample_count, spectrum.transform_length
        stride = length // (2 * count)
        self._center_bins = points * spectrum.step_bins
        self._unit_bins = stride * spectrum.step_bins
        self._coefficients = np.empty((len(points), _TERMS), np.complex128)

        def to_middle(offsets: Integers) -> Complexes:
            return np.exp(1j * math.pi / length * (offsets * (count - 1) % (2 * length)))

        tap_phases, point_phases = to_middle(stride * np.arange(-_REACH, _REACH + 1)), to_middle(points)

        def expand(rows: Sequence[int]) -> None:
            share = slice(rows[0], rows[-1] + 1) if rows else slice(0)
            taps = _taylor_taps()
            _expand(spectrum.values, points[share], stride, tap_phases, taps, self._coefficients[share])

        if len(points) < _FEWEST_FOR_THREADS:
            expand(range(len(points)))
        else:
            map_shares(expand, range(len(points)))
        self._coefficients *= point_phases[:, np.newaxis]

    def near(self, position_bins: Floats) -> Floats:
        """The positions, kept where the series hold."""
        return np.clip(position_bins, self._center_bins - self._unit_bins, self._center_bins + self._unit_bins)

    def moments(self, position_bins: Floats) -> Complexes:
        """The transforms of the windowed signal times 1, t and t²."""
        derivatives = np.empty((3, len(position_bins)), np.complex128)
        _evaluate(self._coefficients, (position_bins - self._center_bins) / self._unit_bins, derivatives)
        return derivatives * (1j / (math.tau * self._unit_bins)) ** np.arange(3)[:, np.newaxis]


def values_at(spectrum: Spectrum, position_bins: Floats) -> Complexes:
    """The spectrum at any positions, with its phase referred to the middle of the record."""
    points = np.rint(position_bins / spectrum.step_bins).astype(np.int64)
    return LocalPolynomials(spectrum, points).moments(position_bins)[0]


@lru_cache(maxsize=1)
def _taylor_taps() -> Floats:
    """Filters that turn neighbouring points into Taylor coefficients, for a record that fills half the transform."""
    time = 0.25 * np.cos(np.linspace(0, math.pi, 200))
    basis = np.exp(-1j * math.tau * np.outer(time, np.arange(-_REACH, _REACH + 1)))
    wanted = np.stack([(-1j * math.tau * time) ** term / math.factorial(term) for term in range(_TERMS)], axis=1)
    return np.ascontiguousarray(np.linalg.lstsq(basis, wanted, rcond=None)[0].real.T)


@summing_kernel
def _expand(values: Complexes, points: Integers, stride: int, phases: Complexes, taps: Floats, out: Complexes) -> None:
    length = 2 * (len(values) - 1)
    real, imaginary = np.empty(_TAP_COUNT), np.empty(_TAP_COUNT)
    for row in range(len(points)):
        for tap in range(_TAP_COUNT):
            index = points[row] + (tap - _REACH) * stride
            if not 0 <= index < len(values):
                index %= length
            value = (values[index] if index < len(values) else values[length - index].conjugate()) * phases[tap]
            real[tap], imaginary[tap] = value.real, value.imag
        for term in range(_TERMS):
            real_sum = imaginary_sum = 0.0
            for tap in range(_TAP_COUNT):
                real_sum += taps[term, tap] * real[tap]
                imaginary_sum += taps[term, tap] * imaginary[tap]
            out[row, term] = complex(real_sum, imaginary_sum)


@kernel
def _evaluate(coefficients: Complexes, offsets: Floats, derivatives: Complexes) -> None:
    for row in range(len(offsets)):
        value = slope = half_curvature = 0j
        for term in range(_TERMS - 1, -1, -1):
            half_curvature = _scaled(half_curvature, offsets[row]) + slope
            slope = _scaled(slope, offsets[row]) + value
            value = _scaled(value, offsets[row]) + coefficients[row, term]
        derivatives[0, row], derivatives[1, row], derivatives[2, row] = value, slope, 2 * half_curvature


@kernel
def _scaled(value: complex, factor: float) -> complex:
    """Half the work of `value * factor`, which would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)
