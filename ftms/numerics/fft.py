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
    """Between its two stages, each row waits in the very places that its result will take."""
    rows = length // _COLUMNS
    half = rows // 2
    spectrum = np.empty(length // 2 + 1, np.complex128)
    # The first and the last row are their own mirror images, so they have only half as many places.
    end_rows = np.empty((2, _COLUMNS), np.complex128)
    row_angles = -math.tau / length * np.arange(half + 1, dtype=np.float64)
    twiddles_in_panel = np.exp(1j * np.outer(np.arange(_PANEL), row_angles))

    def transform_columns(first_columns: Sequence[int]) -> None:
        plan = _plan(_panel(rows, np.float64), _panel(half + 1, np.complex128))
        for first in first_columns:
            _gather_columns(samples, weights, offset, first, plan.input_array)
            plan.execute()
            _twiddle_columns(plan.output_array, row_angles, twiddles_in_panel, first, spectrum, end_rows)

    def transform_rows(first_rows: Sequence[int]) -> None:
        plan = _plan(_panel(_COLUMNS, np.complex128), _panel(_COLUMNS, np.complex128))
        for first in first_rows:
            count = min(_PANEL, half - first)
            _gather_rows(spectrum, first, rows, plan.input_array[:count])
            plan.execute()
            _scatter_rows(plan.output_array[:count], first, rows, spectrum)

    map_shares(transform_columns, range(0, _COLUMNS, _PANEL))
    map_shares(transform_rows, range(1, half, _PANEL))
    end_rows = np.fft.fft(end_rows)
    spectrum[half::rows] = end_rows[1, : _COLUMNS // 2]
    spectrum[::rows] = end_rows[0, : _COLUMNS // 2 + 1]
    return spectrum


@kernel
def _gather_columns(samples: Floats, weights: Floats, offset: float, first: int, panel: Floats) -> None:
    for row in range(-(-len(samples) // _COLUMNS)):
        for column in range(_PANEL):
            index = row * _COLUMNS + first + column
            panel[column, row] = (samples[index] - offset) * weights[index] if index < len(samples) else 0.0


@kernel
def _place(row: int, column: int, rows: int) -> int:
    """The upper half of each row holds, mirrored, the rows that a real transform leaves out."""
    return column * rows + row if column < _COLUMNS // 2 else (_COLUMNS - column) * rows - row


@kernel
def _twiddle_columns(
    panel: Complexes, row_angles: Floats, in_panel: Complexes, first: int, spectrum: Complexes, end_rows: Complexes
) -> None:
    half, twiddles = len(row_angles) - 1, np.exp(1j * first * row_angles)
    rows = 2 * half
    for column in range(_PANEL):
        for end, row in enumerate((0, half)):
            end_rows[end, first + column] = panel[column, row] * (twiddles[row] * in_panel[column, row])
        for row in range(1, half):
            spectrum[_place(row, first + column, rows)] = panel[column, row] * (twiddles[row] * in_panel[column, row])


@kernel
def _gather_rows(spectrum: Complexes, first: int, rows: int, panel: Complexes) -> None:
    for column in range(_COLUMNS):
        for row in range(len(panel)):
            panel[row, column] = spectrum[_place(first + row, column, rows)]


@kernel
def _scatter_rows(panel: Complexes, first: int, rows: int, spectrum: Complexes) -> None:
    for column in range(_COLUMNS):
        for row in range(len(panel)):
            value = panel[row, column]
            spectrum[_place(first + row, column, rows)] = value if column < _COLUMNS // 2 else value.conjugate()
