"""The exact top of each peak, between the points of the grid.

A line's peak is symmetric about its frequency for every window and every decay, so its top needs no shape to be
assumed. A record has a finite length, so its spectrum between grid points follows from a few neighbours, here to
about 1e-9. The result is what endless zero filling would give, with none of a parabola's bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ftms.arrays import Columns, Complexes, Floats, Integers
from ftms.numerics.compiled import kernel, map_shares, summing_kernel
from ftms.spectrum import Spectrum
from processing.fourier.line_shape import LineShape
from processing.peaks.maxima import half_height_points

_REACH = 14
_TAP_COUNT = 2 * _REACH + 1
_TERMS = 15
_NEWTON_STEPS = 4


@dataclass(frozen=True, eq=False)
class Apexes(Columns):
    """Tops of peaks. Positions are in bins of `1/T`; times are fractions of the record, from its middle."""

    point: Integers
    position_bins: Floats
    value: Complexes
    """The spectrum there, with its phase referred to the middle of the record."""
    centroid: Floats
    """When the signal under the peak is strongest, from the slope of the phase."""
    variance: Complexes
    """Its spread in time, from the curvature. It is real for a single line."""


def locate_apexes(spectrum: Spectrum, points: Integers, shape: LineShape) -> Apexes:
    """Climb from the local maxima at `points`. The spectrum needs at least one zero fill."""
    position_bins: Floats = points.astype(np.float64) * _bins_per_point(spectrum)
    polynomials = _LocalPolynomials(spectrum, points)
    for _ in range(_NEWTON_STEPS):
        position_bins = polynomials.near(position_bins + _newton_step_bins(*polynomials.moments(position_bins)))

    # A real line has a twin at the negative frequency, whose leakage would move the top.
    moments = polynomials.moments(position_bins)
    decay = shape.decay_at((moments[1] / moments[0]).real)
    mirror = _mirror_moments(moments[0], position_bins, decay, shape, spectrum.sample_count)
    position_bins = polynomials.near(position_bins + _newton_step_bins(*(moments - mirror)))
    value, first, second = polynomials.moments(position_bins) - mirror
    return Apexes(points, position_bins, value, (first / value).real, second / value - (first / value) ** 2)


def measure_widths_bins(spectrum: Spectrum, apexes: Apexes, sigma: Floats) -> Floats:
    """Full widths at half height. A side that runs into a neighbour copies the other; NaN where both do."""
    height = np.abs(apexes.value)
    sides = []
    for direction in (-1, 1):
        rough = half_height_points(spectrum.values, apexes.point, height, sigma, direction)
        found = np.isfinite(rough)
        polynomials = _LocalPolynomials(spectrum, np.rint(rough[found]).astype(np.int64))
        position_bins = rough[found] * _bins_per_point(spectrum)
        for _ in range(2):
            value, first, _ = polynomials.moments(position_bins)
            slope = math.tau * np.abs(value) * (first / value).imag
            step = np.divide(height[found] / 2 - np.abs(value), slope, out=np.zeros_like(slope), where=slope != 0)
            position_bins += np.clip(step, -0.1, 0.1)
        side = np.full(len(apexes), np.nan)
        side[found] = np.abs(position_bins - apexes.position_bins[found])
        sides.append(side)
    return np.fmin(*sides) + np.fmax(*sides)


class _LocalPolynomials:
    """The spectrum around each of `points`, as a Taylor series."""

    def __init__(self, spectrum: Spectrum, points: Integers) -> None:
        count, length = spectrum.sample_count, spectrum.transform_length
        stride = length // (2 * count)
        self._center_bins = points * _bins_per_point(spectrum)
        self._unit_bins = stride * _bins_per_point(spectrum)
        self._coefficients = np.empty((len(points), _TERMS), np.complex128)

        def to_middle(offsets: Integers) -> Complexes:
            return np.exp(1j * math.pi / length * (offsets * (count - 1) % (2 * length)))

        tap_phases, point_phases = to_middle(stride * np.arange(-_REACH, _REACH + 1)), to_middle(points)

        def expand(rows: Sequence[int]) -> None:
            share = slice(rows[0], rows[-1] + 1) if rows else slice(0)
            taps = _taylor_taps()
            _expand(spectrum.values, points[share], stride, tap_phases, taps, self._coefficients[share])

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


def _bins_per_point(spectrum: Spectrum) -> float:
    return spectrum.sample_count / spectrum.transform_length


def _newton_step_bins(value: Complexes, first: Complexes, second: Complexes) -> Floats:
    centroid = first / value
    variance = (second / value - centroid**2).real
    return np.divide(centroid.imag, math.tau * variance, out=np.zeros_like(variance), where=variance > 0)


def _mirror_moments(value: Complexes, position_bins: Floats, decay: Floats, shape: LineShape, count: int) -> Complexes:
    """The negative-frequency twin's part of `moments`. From afar, only the window's steps at its two ends leak."""
    separable = (position_bins > 1) & (position_bins < count / 2 - 1)
    exponent = -decay - 2j * math.tau * np.where(separable, position_bins, count / 4)
    amplitude = separable * value.conj() * np.exp(-decay / 2) / shape.gain(decay)
    scale = amplitude * shape.edge_weight / (count * np.sinh(exponent / (2 * count)))
    leak = scale * np.sinh(exponent / 2)
    first = scale * np.cosh(exponent / 2) / 2 - leak / (2 * count * np.tanh(exponent / (2 * count)))
    return np.array([leak, first, leak / 4])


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
