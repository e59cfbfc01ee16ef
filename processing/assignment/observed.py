"""Calibrated peaks, as the evidence for formulas sees them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from ftms.arrays import Flags, Floats, Integers
from processing.calibration.readings import CH2_DA
from processing.calibration.scatter import TAIL

REACH_SCALES = 4.5

_PEAKS_PER_FLOOR = 300
_FLOOR_QUANTILE = 0.02
_REGION_WIDTH_DA = 2 * CH2_DA
_DEFECT_STEPS = 10
_LEVEL_STEP = 0.4
_WIDTHS_POOLED = 15
# In peak widths.
_PULL_AT_ONE_WIDTH, _LARGEST_PULL = 0.2, 0.1
REGION_DA = _REGION_WIDTH_DA / _DEFECT_STEPS


@dataclass(frozen=True, eq=False)
class Observed:
    """By rising m/z. `level` is the log of the abundance, and `floor` that of the weakest peaks listed nearby."""

    mz: Floats
    scale_da: Floats
    """Of the error, from noise and from neighbours."""
    is_clear: Flags
    """Whether neighbours move the peak less than noise does."""
    reach_da: Floats
    width_da: Floats
    level: Floats
    floor: Floats
    has_levels: bool
    region: Integers
    """Peaks of one region have about the same m/z and Kendrick mass defect."""
    rung: Integers
    """The level above the floor, in steps."""

    @classmethod
    def of(
        cls, mz: Floats, abundance: Floats, width_da: Floats, scale_ppb: Floats, tolerance_ppm: float | None
    ) -> Self:
        # One peak's own width is a poor guide: noise and blends change it.
        noise_da, pull_da = 1e-9 * scale_ppb * mz, _pull_da(mz, abundance, median_filter(width_da, _WIDTHS_POOLED))
        scale_da, level = np.hypot(noise_da, pull_da), np.log(abundance)
        reach_da = REACH_SCALES * scale_da if tolerance_ppm is None else 1e-6 * tolerance_ppm * mz
        stretches = np.array_split(np.arange(len(mz)), min(len(mz) // _PEAKS_PER_FLOOR + 1, 40))
        floor = np.interp(
            mz,
            [mz[rows].mean() for rows in stretches],
            [np.sort(level[rows])[int(_FLOOR_QUANTILE * len(rows))] for rows in stretches],
        )
        defect = (mz * 14 / CH2_DA % 1 * _DEFECT_STEPS).astype(np.int64)
        region = (mz / _REGION_WIDTH_DA).astype(np.int64) * _DEFECT_STEPS + defect
        rung = np.clip((level - floor) / _LEVEL_STEP, 0, 20).astype(np.int64)
        return cls(
            mz, scale_da, pull_da < noise_da, reach_da, width_da, level, floor, bool(np.ptp(level) > 0), region, rung
        )

    def __len__(self) -> int:
        return len(self.mz)

    def level_density(self, weight: Floats) -> Floats:
        """At each peak: the density in `level` of a population that holds each peak with this weight."""
        counts = np.bincount(self.rung, weight + 0.02) + 1
        return (counts / counts.sum() / _LEVEL_STEP)[self.rung]


def _pull_da(mz: Floats, abundance: Floats, width_da: Floats) -> Floats:
    """Roughly how far the flanks of the two nearest peaks can move each top. An unknown width is 0."""
    gap_da, ratio, pull = np.diff(mz) + 1e-12, abundance[1:] / abundance[:-1], np.zeros(len(mz))
    pull[:-1] += ratio * (width_da[:-1] / gap_da) ** 4
    pull[1:] += (width_da[1:] / gap_da) ** 4 / ratio
    return width_da * np.minimum(_PULL_AT_ONE_WIDTH * pull, _LARGEST_PULL)


def t_density(deviation: Floats, scale: Floats | float, tail: float = TAIL) -> Floats:
    height = math.gamma((tail + 1) / 2) / math.gamma(tail / 2) / math.sqrt(math.pi * tail)
    return height / scale / (1 + (deviation / scale) ** 2 / tail) ** ((tail + 1) / 2)
