"""What a correction knows of each peak, and what every correction can do."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ftms.arrays import Columns, Floats
from ftms.peaks import PeakList
from ftms.settings import Settings

CH2_DA = 14.01565006446

# Far wider than any unit needs, and safe from overflow.
_ABUNDANCE_RANGE = (1e-60, 1e60)


@dataclass(frozen=True, eq=False)
class Readings(Columns):
    """Measured m/z, the peak's abundance, and the summed abundance of its spectrum. Abundances are positive."""

    mz: Floats
    abundance: Floats
    total: Floats

    @classmethod
    def of(cls, peaks: PeakList) -> Self:
        """A peak with no abundance counts as the weakest."""
        usable = np.isfinite(peaks.amplitude) & (peaks.amplitude > 0)
        abundance = np.where(usable, peaks.amplitude, peaks.amplitude[usable].min() if usable.any() else 1.0)
        abundance = np.clip(abundance, *_ABUNDANCE_RANGE)
        return cls(peaks.mz, abundance, np.full(len(peaks), abundance[peaks.kind == "ion"].sum()))


class Correction(Settings):
    """A fitted function from readings to true m/z. Its fields are what a calibration file stores."""

    @abstractmethod
    def mz(self, readings: Readings) -> Floats: ...

    @property
    @abstractmethod
    def uses_abundance(self) -> bool: ...


def error_ppb(mz: Floats, true_mz: Floats) -> Floats:
    return 1e9 * (mz / true_mz - 1)


def without_error(mz: Floats, ppb: Floats) -> Floats:
    return mz / (1 + 1e-9 * ppb)


def rms(values: Floats) -> float:
    """Of the finite values; NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if len(finite) else np.nan
