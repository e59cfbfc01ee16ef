"""Telling peaks from the side lobes of taller ones."""

import numpy as np

from ftms.arrays import Flags, Floats, Integers
from ftms.numerics.compiled import kernel
from processing.fourier.line_shape import LEAKAGE_STEPS_PER_BIN, LineShape

# Room for a decay that is misjudged, or not quite exponential.
_MARGIN = 1.25
_CLEARANCE_SIGMAS = 4.0
_NEGLIGIBLE_SIGMAS = 0.1
# Leakage from farther away changes slowly enough for the noise estimate to include it.
_MOST_NEIGHBOURS = 2000


def stand_above_leakage(
    position_bins: Floats,
    height: Floats,
    sigma: Floats,
    decay: Floats,
    table: Floats,
    falloff: float,
    sample_count: int,
) -> tuple[Flags, Floats]:
    """Which maxima clearly exceed the most that all taller peaks can leak there; and that most.

    The maxima must be in order of position. `table` and `falloff` are as in `LineShape`.
    """
    is_peak, leakage = np.zeros(len(height), np.bool_), np.zeros(len(height))
    rows, tallest_first = LineShape.leakage_row(decay), np.argsort(-height)
    _cast_leakage(position_bins, sample_count, height, sigma, tallest_first, rows, table, falloff, is_peak, leakage)
    return is_peak, leakage


@kernel
def _cast_leakage(
    position_bins: Floats,
    sample_count: int,
    height: Floats,
    sigma: Floats,
    tallest_first: Integers,
    rows: Integers,
    table: Floats,
    falloff: float,
    is_peak: Flags,
    leakage: Floats,
) -> None:
    for peak in tallest_first:
        clearance = min(_CLEARANCE_SIGMAS * sigma[peak], 2 / 3 * height[peak])
        is_peak[peak] = height[peak] > _MARGIN * leakage[peak] + clearance
        if not is_peak[peak]:
            continue
        for direction in (-1, 1):
            other = peak + direction
            while 0 <= other < len(height) and abs(other - peak) <= _MOST_NEIGHBOURS:
                # The line's mirror image, beyond the nearer end of the band, leaks too.
                total_bins = position_bins[other] + position_bins[peak]
                leak = height[peak] * (
                    _leak(table, rows[peak], falloff, position_bins[other] - position_bins[peak])
                    + _leak(table, rows[peak], falloff, min(total_bins, sample_count - total_bins))
                )
                if leak < _NEGLIGIBLE_SIGMAS * sigma[other]:
                    break
                leakage[other] += leak
                other += direction


@kernel
def _leak(table: Floats, row: int, falloff: float, offset_bins: float) -> float:
    step, last = abs(offset_bins) * LEAKAGE_STEPS_PER_BIN, table.shape[1] - 1
    return table[row, int(step)] if step <= last else table[row, last] * (last / step) ** falloff
