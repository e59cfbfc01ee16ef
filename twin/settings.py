"""Everything that describes a simulated instrument and its sample."""

from typing import Self

from pydantic import Field, model_validator

from ftms.settings import Settings
from twin.cells.ideal_icr import IdealIcrTrap
from twin.cells.ideal_orbitrap import IdealOrbitrap
from twin.cells.trap import Trap
from twin.decay import Decay
from twin.excitation import Excitation
from twin.jitter import Jitter
from twin.preamplifier import Preamplifier
from twin.samples.sample import Sample
from twin.space_charge import SpaceCharge


class Satellites(Settings):
    harmonics: bool = True
    """False keeps only the strongest order."""
    sidebands: bool = True
    """False drops the lines that involve the magnetron motion."""
    highest_order: int = Field(15, ge=1, le=64)
    """Where the expansion of the pickup stops."""
    weakest: float = Field(1e-4, ge=1e-12, le=1)
    """Lines weaker than this, relative to the ion's main line, are dropped."""


class TwinSettings(Settings):
    sample: Sample
    icr: IdealIcrTrap | None = None
    orbitrap: IdealOrbitrap | None = None
    excitation: Excitation = Excitation()
    satellites: Satellites = Satellites()
    decay: Decay = Decay()
    space_charge: SpaceCharge = SpaceCharge()
    jitter: Jitter = Jitter()
    preamplifier: Preamplifier = Preamplifier()

    @model_validator(mode="after")
    def _check_trap(self) -> Self:
        if self.icr and self.orbitrap:
            raise ValueError("there is both an [icr] and an [orbitrap] section. Keep one.")
        return self

    @property
    def trap(self) -> Trap:
        return self.orbitrap or self.icr or IdealIcrTrap()
