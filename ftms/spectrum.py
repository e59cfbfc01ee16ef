"""The Fourier transform of a transient."""

from dataclasses import dataclass

import numpy as np

from ftms.arrays import Complexes, Floats
from ftms.mass_laws import MassLaw


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Complex values on an even grid from zero to half the sample rate.

    The scale makes an undamped line as tall as its amplitude, whatever the window. Phases refer to the first sample.
    """

    values: Complexes
    sample_rate_hz: float
    sample_count: int
    window: str
    mass_law: MassLaw | None = None

    @property
    def transform_length(self) -> int:
        """The number of samples after zero filling."""
        return 2 * (len(self.values) - 1)

    @property
    def step_hz(self) -> float:
        return self.sample_rate_hz / self.transform_length

    @property
    def step_bins(self) -> float:
        """In bins of `1/T`."""
        return self.sample_count / self.transform_length

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sample_rate_hz

    def frequency_hz(self) -> Floats:
        return np.arange(len(self.values), dtype=np.float64) * self.step_hz

    def magnitude(self) -> Floats:
        return np.abs(self.values)


@dataclass(frozen=True, eq=False)
class Profile:
    """A real spectrum to draw, on an even grid. In absorption mode it may be negative."""

    heights: Floats
    step_hz: float
    quantity: str = "magnitude"
    first_hz: float = 0.0

    def frequency_hz(self) -> Floats:
        return self.first_hz + np.arange(len(self.heights), dtype=np.float64) * self.step_hz
