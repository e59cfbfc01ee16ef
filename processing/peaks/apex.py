"""The exact top of each peak, between the points of the grid.

A line's peak is symmetric about its frequency for every window and every decay, so its top needs no shape to be
assumed. The result is what endless zero filling would give, with none of a parabola's bias.
"""

import math
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Columns, Complexes, Floats, Integers
from ftms.spectrum import Spectrum
from processing.fourier.interpolation import LocalPolynomials
from processing.fourier.line_shape import LineShape
from processing.peaks.maxima import half_height_points

_NEWTON_STEPS = 4
_LEAST_EDGE_WEIGHT = 1e-9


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
    position_bins: Floats = points.astype(np.float64) * spectrum.step_bins
    polynomials = LocalPolynomials(spectrum, points)
    for _ in range(_NEWTON_STEPS):
        position_bins = polynomials.near(position_bins + _newton_step_bins(*polynomials.moments(position_bins)))

    # A real line has a twin at the negative frequency, whose leakage would move the top.
    moments = polynomials.moments(position_bins)
    if shape.edge_weight > _LEAST_EDGE_WEIGHT:
        decay = shape.decay_at((moments[1] / moments[0]).real)
        mirror = _mirror_moments(moments[0], position_bins, decay, shape, spectrum.sample_count)
        position_bins = polynomials.near(position_bins + _newton_step_bins(*(moments - mirror)))
        moments = polynomials.moments(position_bins) - mirror
    value, first, second = moments
    return Apexes(points, position_bins, value, (first / value).real, second / value - (first / value) ** 2)


def measure_widths_bins(spectrum: Spectrum, apexes: Apexes, sigma: Floats) -> Floats:
    """Full widths at half height. A side that runs into a neighbour copies the other; NaN where both do."""
    height = np.abs(apexes.value)
    sides = []
    for direction in (-1, 1):
        rough = half_height_points(spectrum.values, apexes.point, height, sigma, direction)
        found = np.isfinite(rough)
        polynomials = LocalPolynomials(spectrum, np.rint(rough[found]).astype(np.int64))
        position_bins = rough[found] * spectrum.step_bins
        for _ in range(2):
            value, first, _ = polynomials.moments(position_bins)
            slope = math.tau * np.abs(value) * (first / value).imag
            step = np.divide(height[found] / 2 - np.abs(value), slope, out=np.zeros_like(slope), where=slope != 0)
            position_bins += np.clip(step, -0.1, 0.1)
        side = np.full(len(apexes), np.nan)
        side[found] = np.abs(position_bins - apexes.position_bins[found])
        sides.append(side)
    return np.fmin(*sides) + np.fmax(*sides)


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
