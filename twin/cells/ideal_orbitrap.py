"""An ideal Orbitrap: a harmonic axial well, and the pickup of a split outer electrode."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ftms.arrays import Floats
from ftms.constants import COULOMB_PER_KG_AT_MZ_1, VACUUM_PERMITTIVITY_F_PER_M
from ftms.errors import InputError
from ftms.mass_laws import OrbitrapLaw
from ftms.settings import Settings
from twin.cells.trap import Pickup

_PHASE_STEPS = 1024


class IdealOrbitrap(Settings):
    reference_mz: float = Field(524.265, gt=0)
    """With `reference_frequency_hz`, it sets the well. The default is an Orbitrap Elite (Kozhinov 2015)."""
    reference_frequency_hz: float = Field(531_879.0, gt=0)
    """The axial frequency of `reference_mz` in an empty trap."""
    inner_radius_mm: float = Field(5.0, gt=0)
    """Of the central electrode."""
    outer_radius_mm: float = Field(10.0, gt=0)
    """Of the split outer electrode."""
    orbit_radius_mm: float = Field(7.0, gt=0)
    """Of the ring of ions."""
    axial_amplitude_mm: float = Field(2.0, gt=0, le=100)
    """Of the ring's oscillation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.inner_radius_mm < self.orbit_radius_mm < self.outer_radius_mm:
            raise ValueError("orbit_radius_mm must lie between inner_radius_mm and outer_radius_mm.")
        return self

    def mode_frequencies_hz(self, mz: Floats, charge_density_c_per_m3: Floats) -> tuple[Floats, Floats]:
        return np.sqrt(self._well_hz2(charge_density_c_per_m3) / mz), np.zeros_like(mz)

    def mass_law(self, charge_density_c_per_m3: float, order: int) -> OrbitrapLaw:
        return OrbitrapLaw(order**2 * float(self._well_hz2(np.array(charge_density_c_per_m3))))

    def pickup(self, highest_order: int) -> Pickup:
        """The gap is taken as flat, of width `g`. At height `y` the halves then differ by
        `(2/π)·atan(tan(πy/2g)·tanh(πz/2g))` of the charge, and its Fourier series along `z = Z·cos θ` gives the lines.
        """
        per_mm = math.pi / (2 * (self.outer_radius_mm - self.inner_radius_mm))
        axial_mm = self.axial_amplitude_mm * np.cos(np.arange(_PHASE_STEPS) * (math.tau / _PHASE_STEPS))
        height = math.tan(per_mm * (self.orbit_radius_mm - self.inner_radius_mm))
        series = np.fft.rfft(2 / math.pi * np.arctan(height * np.tanh(per_mm * axial_mm))) * (2 / _PHASE_STEPS)
        order = np.arange(1, highest_order + 1)
        return Pickup(order, np.zeros_like(order), series[order].real.astype(np.complex128))

    def _well_hz2(self, charge_density_c_per_m3: Floats) -> Floats:
        """`f²·m/z`. A ball of other ions pushes outward with `ρ·z/3ε₀`, which softens the well."""
        softening = COULOMB_PER_KG_AT_MZ_1 * charge_density_c_per_m3 / (3 * VACUUM_PERMITTIVITY_F_PER_M * math.tau**2)
        well_hz2 = self.reference_mz * self.reference_frequency_hz**2 - softening
        if np.any(well_hz2 <= 0):
            raise InputError("The trap is unstable: space charge outweighs the well. Lower sample.total_charges.")
        return well_hz2
