"""What the line engine needs to know of any trap."""

from dataclasses import dataclass
from typing import Protocol

from ftms.arrays import Columns, Complexes, Floats, Integers
from ftms.mass_laws import MassLaw


@dataclass(frozen=True, eq=False)
class Pickup(Columns):
    """The induced charge, as a fraction of the ion's: `Re Σ fraction · exp(i(order·θ + magnetron_order·θ−))`.

    θ is the phase of the measured motion: cyclotron in an ICR cell, axial in an Orbitrap.
    """

    order: Integers
    magnetron_order: Integers
    fraction: Complexes


class Trap(Protocol):
    def mode_frequencies_hz(self, mz: Floats, charge_density_c_per_m3: Floats) -> tuple[Floats, Floats]:
        """Those of the measured motion and of the magnetron motion, amid other ions of the given density."""
        ...

    def mass_law(self, charge_density_c_per_m3: float, order: int) -> MassLaw:
        """The law that is exact at that density, for the line at `order` times the measured frequency."""
        ...

    def pickup(self, highest_order: int) -> Pickup: ...
