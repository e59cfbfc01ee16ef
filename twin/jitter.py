"""What changes from scan to scan."""

import math

import numpy as np
from pydantic import Field

from ftms.arrays import Floats
from ftms.settings import Settings


class Jitter(Settings):
    enabled: bool = True
    """False makes all scans alike, but for their noise."""
    phase_rad: float = Field(0.02, ge=0)
    """The standard deviation of each ion's phase."""
    amplitude: float = Field(0.01, ge=0, le=3)
    """The relative standard deviation of each ion's abundance."""
    load: float = Field(0.01, ge=0, le=3)
    """That of all abundances together. Through space charge it also moves the frequencies."""
    drift_ppm_per_scan: float = Field(0.0, ge=-100, le=100)
    """A steady change of all frequencies, as from a warming supply. Like the next, it acts in the line engine only."""
    frequency_ppm: float = Field(0.0, ge=0, le=1000)
    """The standard deviation of a random change of all frequencies together."""

    def draw(self, ion_count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For each ion, a factor on its abundance, whose mean is 1, and a shift of its phase."""
        if not self.enabled:
            return np.ones(ion_count), np.zeros(ion_count)
        load = rng.lognormal(-(self.load**2) / 2, self.load)
        factors = load * rng.lognormal(-(self.amplitude**2) / 2, self.amplitude, ion_count)
        return factors, rng.normal(0, self.phase_rad, ion_count)

    def frequency_factor(self, scan: int, rng: np.random.Generator) -> float:
        exponent = self.drift_ppm_per_scan * scan + rng.normal(0, self.frequency_ppm)
        return math.exp(1e-6 * exponent * self.enabled)
