"""The exact discrete transform of one damped complex exponential. An undamped line on a bin has the value 1 there."""

import cmath
import math

import numpy as np

from ftms.arrays import Complexes
from ftms.numerics.compiled import kernel
from processing.fitting.rows import Rows


@kernel
def fill_shape(position: float, decay: float, first_bin: int, count: int, shape: Complexes, slope: Complexes) -> None:
    """`Σ exp(u·n/N) / N` with `u = 2πi·(position − bin) − decay`, and its derivative in `u`."""
    last = cmath.exp(complex(-decay, math.tau * (position - round(position))))
    per_sample = 1 / count
    for index in range(len(shape)):
        u = complex(-decay, math.tau * (position - (first_bin + index)))
        size = u.real**2 + u.imag**2
        if size < 1e-8:
            mean, mean_square = (1 - per_sample) / 2, (1 - per_sample) * (2 - per_sample) / 6
            shape[index], slope[index] = 1 + u * (mean + u * mean_square / 2), mean + u * mean_square
            continue
        step = u * per_sample
        if size * per_sample**2 < 1e-4:
            pole = u.conjugate() * (1 / size) + per_sample * (step * (1 / 12 - step * step * (1 / 720)) - 0.5)
        else:
            pole = per_sample / (cmath.exp(step) - 1)
        shape[index] = (last - 1) * pole
        slope[index] = last * pole - shape[index] * (pole + per_sample)


@kernel
def add_lines(rows: Rows, factor: float, first_bin: int, count: int, values: Complexes) -> None:
    shape, slope = np.empty(len(values), np.complex128), np.empty(len(values), np.complex128)
    for row in rows:
        fill_shape(row["position"], row["decay"], first_bin, count, shape, slope)
        value = factor * row["value"]
        for index in range(len(values)):
            values[index] += value * shape[index]


@kernel
def half_width_bins(decay: float) -> float:
    """Of the Lorentzian that decay alone would give."""
    return max(decay, 0.0) / math.tau
