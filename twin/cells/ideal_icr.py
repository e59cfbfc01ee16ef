"""An ideal ICR trap: a uniform magnetic field, a quadratic well, and the pickup of a long cylinder."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import binom, j1, jn_zeros

from ftms.arrays import Floats
from ftms.constants import VACUUM_PERMITTIVITY_F_PER_M
from ftms.errors import InputError
from ftms.mass_laws import LedfordLaw
from ftms.settings import Settings
from twin.cells.electrodes import Electrode, multipole_weights, require_apart
from twin.cells.trap import Pickup

_OPPOSED_PAIR = (Electrode(center_deg=0, width_deg=90), Electrode(center_deg=180, width_deg=90, weight=-1))


class IdealIcrTrap(Settings):
    field_t: float = Field(9.4, gt=0, le=1000)
    """The magnetic field."""
    trap_voltage_v: float = Field(0.5, ge=0)
    """On the end caps, with the ions' sign. 0 switches the well off."""
    radius_mm: float = Field(28.0, gt=0)
    """Of the cylinder."""
    length_mm: float = Field(70.0, gt=0)
    """Between the end caps."""
    orbit_radius_mm: float = Field(10.0, gt=0)
    """The cyclotron radius after excitation."""
    magnetron_radius_mm: float = Field(0.5, ge=0)
    """0 switches the sidebands off."""
    magnetron_phase_deg: float = 0.0
    """At the trigger."""
    detect: tuple[Electrode, ...] = Field(_OPPOSED_PAIR, min_length=1, max_length=360)
    """The detection electrodes; by default two opposed ones of 90°."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_apart(self.detect)
        if (reach_mm := self.orbit_radius_mm + self.magnetron_radius_mm) >= self.radius_mm:
            raise ValueError(f"the orbit reaches {reach_mm:g} mm, outside the cell's radius of {self.radius_mm:g} mm.")
        if not 0.1 <= self.length_mm / self.radius_mm <= 100:
            raise ValueError("length_mm must be from 0.1 to 100 times radius_mm.")
        return self

    def axial_curvature_v_per_m2(self) -> float:
        """`∂²Φ/∂z²` at the centre of a closed cylinder, from its Bessel series."""
        zeros = jn_zeros(0, 400)
        fade = np.exp(-zeros * self.length_mm / (2 * self.radius_mm))
        series = np.sum(2 * zeros / j1(zeros) * 2 * fade / (1 + fade**2))
        return float(self.trap_voltage_v * series / (1e-3 * self.radius_mm) ** 2)

    def mode_frequencies_hz(self, mz: Floats, charge_density_c_per_m3: Floats) -> tuple[Floats, Floats]:
        """`f± = fc/2 ± √(fc²/4 − fc·fm)`, where `fm` is the drift that the outward electric field alone would give."""
        cyclotron_hz = LedfordLaw.for_field(self.field_t).a / mz
        drift_hz = self._drift_hz(charge_density_c_per_m3)
        margin_hz2 = cyclotron_hz**2 / 4 - cyclotron_hz * drift_hz
        if np.any(margin_hz2 <= 0):
            raise InputError(
                f"The trap is unstable for m/z {mz[margin_hz2 <= 0].min():g}: the electric field outweighs the "
                "magnetic one. Lower icr.trap_voltage_v or sample.total_charges, or raise icr.field_t."
            )
        reduced_hz = cyclotron_hz / 2 + np.sqrt(margin_hz2)
        # The product of the roots gives the small one without the loss of digits in their difference.
        return reduced_hz, cyclotron_hz * drift_hz / reduced_hz

    def mass_law(self, charge_density_c_per_m3: float, order: int) -> LedfordLaw:
        drift_hz = float(self._drift_hz(np.array(charge_density_c_per_m3)))
        return LedfordLaw.for_field(order * self.field_t, order * drift_hz)

    def pickup(self, highest_order: int) -> Pickup:
        """The binomial expansion of `ζⁿ` for the exact orbit `ζ = ρ+·exp(iθ+) + ρ−·exp(iθ−)`.

        Terms without θ+ lie at a few hertz, which no preamplifier passes, and are left out.
        """
        multipole, order = (index + 1 for index in np.tril_indices(highest_order))
        cyclotron = self.orbit_radius_mm / self.radius_mm
        magnetron = self.magnetron_radius_mm / self.radius_mm * np.exp(1j * math.radians(self.magnetron_phase_deg))
        size = binom(multipole, order) * cyclotron**order * magnetron ** (multipole - order)
        return Pickup(order, multipole - order, multipole_weights(self.detect, multipole) * size)

    def _drift_hz(self, charge_density_c_per_m3: Floats) -> Floats:
        """The well pushes outward with `Φzz·r/2`, and a long cloud of other ions with `ρ·r/2ε₀`."""
        gradient = self.axial_curvature_v_per_m2() + charge_density_c_per_m3 / VACUUM_PERMITTIVITY_F_PER_M
        return gradient / (4 * math.pi * self.field_t)
