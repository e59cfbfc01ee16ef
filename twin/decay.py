"""Why lines fade."""

import math

import numpy as np
from pydantic import Field

from ftms.arrays import Floats
from ftms.settings import Settings
from twin.samples.ions import Ions

REFERENCE_MZ = 400.0


class Decay(Settings):
    enabled: bool = True
    """False makes every line last for ever."""
    collision_time_s: float = Field(3.0, gt=0)
    """The mean time for which a singly charged ion of m/z 400 avoids a collision."""
    frequency_spread_ppb: float = Field(100.0, ge=0)
    """The Lorentzian full width of frequencies within a cloud, beyond what the orbit's spread causes."""
    scatter: float = Field(0.1, ge=0, le=3)
    """The random, log-normal scatter of collision rates from ion to ion."""


def collision_rates_per_s(decay: Decay, ions: Ions, is_orbitrap: bool, rng: np.random.Generator) -> Floats:
    """Hard spheres: the rate goes as speed times mass^⅔. A struck ion leaves its cloud, so all its lines fade alike."""
    speed = (REFERENCE_MZ / ions.mz) ** (0.5 if is_orbitrap else 1)
    area = (ions.mz * np.abs(ions.charge) / REFERENCE_MZ) ** (2 / 3)
    return decay.enabled * speed * area * rng.lognormal(0, decay.scatter, len(ions)) / decay.collision_time_s


def dephasing_rates_per_s(decay: Decay, frequency_hz: Floats, orbit_width_hz: Floats) -> Floats:
    """Of the first harmonic; the nth dephases n times as fast. The orbit's spread counts as a Lorentzian as wide."""
    return decay.enabled * math.pi * (1e-9 * decay.frequency_spread_ppb * frequency_hz + orbit_width_hz)
