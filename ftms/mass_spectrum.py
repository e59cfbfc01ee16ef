"""A spectrum over m/z, as files for exchange hold it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.transient import Polarity


@dataclass(frozen=True, eq=False)
class MassSpectrum:
    """The points of a profile, or one for each peak if `is_centroided`. `charge` is the size of the precursor's."""

    mz: Floats
    intensity: Floats
    is_centroided: bool
    polarity: Polarity | None = None
    scan_time_s: float | None = None
    ms_level: int = 1
    precursor_mz: float | None = None
    charge: int | None = None
    name: str = ""
    analyzer: Literal["icr", "orbitrap"] | None = None

    def __post_init__(self) -> None:
        for column in ("mz", "intensity"):
            object.__setattr__(self, column, np.asarray(getattr(self, column), np.float64))
        if self.mz.ndim != 1 or self.mz.shape != self.intensity.shape:
            raise InputError(f"The spectrum has {self.mz.size:,} m/z values but {self.intensity.size:,} intensities.")
        if not (np.isfinite(self.mz).all() and np.isfinite(self.intensity).all()):
            raise InputError("The spectrum has an m/z or an intensity that is not a finite number.")
