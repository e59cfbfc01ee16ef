"""Real FFTs through FFTW, with no wait for a plan.

FFTW's measured plans take minutes to make at these lengths, differ from run to run, and so round differently. Its
estimated plans are instant and repeatable, but slow once the data leave the cache. So a long transform is cut into
rows and columns that fit the cache (Bailey 1990), and each gets an estimated plan.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyfftw

from ftms.arrays import Complexes, Floats, Samples
from ftms.numerics.compiled import kernel, map_shares

_SHORTEST_SPLIT_LENGTH = 2**19
_COLUMNS = 2048
_PANEL = 16
# Rows a power of two apart would all compete for the same cache lines.
_ROW_PADDING = 8


def fast_length(least: int) -> int:
    """The shortest length of at least `least` that `real_fft` does quickly. It is even.

    >>> fast_length(1009), fast_length(2**22)
    (1024, 4194304)
    """
    unit = 2 if least < _SHORTEST_SPLIT_LENGTH else 2 * _COLUMNS
    needed = -(-least // unit)
    odd_parts = (3**threes * 5**fives for threes in range(4) for fives in range(4))
    return unit * min(odd << (-(-needed // odd) - 1).bit_length() for odd in odd_parts)


def real_fft(samples: Floats, length: int, weights: Floats, offset: float = 0.0) -> Complexes:
    """`numpy.fft.rfft((samples − offset) × weights, length)`, for an even `length` of at least `len(samples)`."""
    if length >= _SHORTEST_SPLIT_LENGTH and length % (2 * _COLUMNS) == 0:
        return _split_real_fft(samples, length, weights, offset)
    plan = _plan(pyfftw.empty_aligned(length), pyfftw.empty_aligned(length // 2 + 1, np.complex128))
    plan.input_array[: len(samples)] = (samples - offset) * weights
    plan.input_array[len(samples) :] = 0
    plan.execute()
    return plan.output_array


def inverse_real_plan(length: int) -> Any:
    """An unscaled FFTW plan from `length // 2 + 1` complex values to `length` real ones. Use it in one thread."""
    return _plan(pyfftw.empty_aligned(length // 2 + 1, np.complex128), pyfftw.empty_aligned(length), "FFTW_BACKWARD")


def inverse_real_fft(values: Complexes) -> Floats:
    """`numpy.fft.irfft(values)`."""
    length = 2 * (len(values) - 1)
    plan = inverse_real_plan(length)
    np.divide(values, length, out=plan.input_array)
    plan.execute()
    return plan.output_array


def _plan(source: Samples, result: Samples, direction: str = "FFTW_FORWARD") -> Any:
    return pyfftw.FFTW(source, result, direction=direction, flags=["FFTW_ESTIMATE"])


def _panel(length: int, dtype: type) -> Samples:
    return pyfftw.zeros_aligned((_PANEL, length + _ROW_PADDING), dtype)[:, :length]


def _split_real_fft(samples: Floats, length: int, weights: Floats, offset: float) -> Complexes:
    rows = length // _COLUMNS
    middle = np.empty((rows // 2 + 1, _COLUMNS + _ROW_PADDING), np.complex128)
    spectrum = np.empty(length // 2 + 1, np.complex128)
    row_angles = -math.tau / length * np.arange(rows // 2 + 1, dtype=np.float64)
    twiddles_in_panel = np.exp(1j * np.outer(row_angles, np.arange(_PANEL)))

    def transform_columns(first_columns: Sequence[int]) -> None:
        plan = _plan(_panel(rows, np.float64), _panel(rows // 2 + 1, np.complex128))
        for first in first_columns:
            _gather_columns(samples, weights, offset, first, plan.input_array)
            plan.execute()
            _twiddle_columns(plan.output_array, row_angles, twiddles_in_panel, first, middle)

    def transform_rows(first_rows: Sequence[int]) -> None:
        panel, result = _panel(_COLUMNS, np.complex128), _panel(_COLUMNS, np.complex128)
        plan = _plan(panel, result)
        for first in first_rows:
            block = middle[first : first + _PANEL, :_COLUMNS]
            panel[: len(block)] = block
            plan.execute()
            _scatter_rows(result[: len(block)], first, rows, spectrum)

    map_shares(transform_columns, range(0, _COLUMNS, _PANEL))
    map_shares(transform_rows, range(0, len(middle), _PANEL))
    return spectrum


@kernel
def _gather_columns(samples: Floats, weights: Floats, offset: float, first: int, panel: Floats) -> None:
    for row in range(-(-len(samples) // _COLUMNS)):
        for column in range(_PANEL):
            index = row * _COLUMNS + first + column
            panel[column, row] = (samples[index] - offset) * weights[index] if index < len(samples) else 0.0


@kernel
def _twiddle_columns(panel: Complexes, row_angles: Floats, in_panel: Complexes, first: int, middle: Complexes) -> None:
    for row in range(len(row_angles)):
        angle = row_angles[row] * first
        twiddle = complex(math.cos(angle), math.sin(angle))
        for column in range(_PANEL):
            middle[row, first + column] = panel[column, row] * (twiddle * in_panel[row, column])


@kernel
def _scatter_rows(panel: Complexes, first: int, rows: int, spectrum: Complexes) -> None:
    for column in range(_COLUMNS // 2):
        for row in range(len(panel)):
            spectrum[column * rows + first + row] = panel[row, column]
    # The upper half of each row holds, mirrored, the rows that a real transform leaves out.
    for column in range(_COLUMNS // 2, _COLUMNS):
        for row in range(len(panel)):
            if 0 < first + row < rows // 2:
                spectrum[(_COLUMNS - column) * rows - first - row] = panel[row, column].conjugate()
    if first == 0:
        spectrum[-1] = panel[0, _COLUMNS // 2]
