"""The phase that excitation or injection leaves each ion with."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from ftms.arrays import Floats
from ftms.settings import Settings


class Excitation(Settings):
    enabled: bool = True
    """False starts every ion at phase zero at the trigger."""
    kind: Literal["sweep", "pulse"] | None = None
    """A pulse, like Orbitrap injection, starts all ions in phase. By default ICR cells sweep."""
    sweep_rate_hz_per_s: float = Field(5e7, gt=0)
    """How fast the sweep moves."""
    sweep_direction: Literal["down", "up"] = "down"
    """In frequency. The sweep spans the sample's ions, with a tenth to spare at each end."""
    delay_s: float = Field(1e-3, ge=0)
    """From the end of the sweep or pulse to the trigger."""


def sweep_phase_rad(excitation: Excitation, frequency_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """Phases at the trigger. An ion takes the sweep's phase as it passes, and then runs free.

    With the sweep's phase counted from its end, that leaves `(f − f_end)²/(2·rate) + f·delay` turns for a falling
    sweep, and the opposite curvature for a rising one. Stationary phase adds an eighth of a turn.
    """
    sign, end_hz = (-1, band_hz[0]) if excitation.sweep_direction == "down" else (1, band_hz[1])
    turns = -sign * (end_hz - frequency_hz) ** 2 / (2 * excitation.sweep_rate_hz_per_s) + sign / 8
    return math.tau * (turns % 1) + pulse_phase_rad(excitation, frequency_hz)


def pulse_phase_rad(excitation: Excitation, frequency_hz: Floats) -> Floats:
    return math.tau * np.mod(frequency_hz * excitation.delay_s, 1)
