"""Kernels for fitting lines to the bins of an unwindowed transform, where an undamped line on a bin has the value 1."""

import cmath
import math

from ftms.arrays import Complexes
from ftms.numerics.compiled import kernel, summing_kernel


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


@summing_kernel
def inner(left: Complexes, right: Complexes) -> complex:
    real = imaginary = 0.0
    for index in range(len(left)):
        real += left[index].real * right[index].real + left[index].imag * right[index].imag
        imaginary += left[index].real * right[index].imag - left[index].imag * right[index].real
    return complex(real, imaginary)


@kernel
def remove_mean(values: Complexes) -> None:
    total = 0j
    for value in values:
        total += value
    for index in range(len(values)):
        values[index] -= total * (1 / len(values))
