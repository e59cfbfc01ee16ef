"""First-order space charge: each cloud feels the mean field of all the others."""

from pydantic import Field

from ftms.arrays import Floats
from ftms.constants import ELEMENTARY_CHARGE_C
from ftms.settings import Settings


class SpaceCharge(Settings):
    enabled: bool = True
    """False leaves every ion alone in the trap."""
    volume_cm3: float = Field(100.0, gt=0)
    """The volume over which the ions' charge is spread, on average."""
    calibration_charges: float | None = Field(None, ge=0)
    """The load at which the stored mass law is exact; by default `sample.total_charges`."""

    @property
    def density_per_charge_c_per_m3(self) -> float:
        return self.enabled * ELEMENTARY_CHARGE_C / (1e-6 * self.volume_cm3)

    def density_of_others_c_per_m3(self, charges: Floats) -> Floats:
        """A cloud does not push itself, so abundant ions shift less than rare ones (Smith et al. 2003)."""
        return (charges.sum() - charges) * self.density_per_charge_c_per_m3
