"""The bins of a table's lines."""

import math

import numpy as np

from ftms.arrays import Complexes
from ftms.numerics.compiled import kernel
from processing.fitting.rows import Rows
from processing.fourier.bins import fill_shape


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
