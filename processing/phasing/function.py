"""The phase of an ion's line at the first sample, against frequency."""

import math
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ftms.arrays import Floats
from ftms.formats.saved import Saved

_LONGEST_DELAY_S = 1e3


class PhaseFunction(Saved):
    """`phase_rad + 2π·(delay_s·x + curvature_s_per_hz·x²)` with `x = f − center_hz`, plus a smooth residual.

    Without arguments, all ions are at phase zero at the first sample.

    >>> PhaseFunction(delay_s=1e-3)([250.0]).round(4).tolist()
    [1.5708]
    """

    format: Literal["ftms-twin phase function"] = "ftms-twin phase function"
    center_hz: float = Field(0.0, ge=0, le=1e12)
    phase_rad: float = 0.0
    delay_s: float = Field(0.0, ge=-_LONGEST_DELAY_S, le=_LONGEST_DELAY_S)
    """How long before the first sample the ions at `center_hz` were set going."""
    curvature_s_per_hz: float = Field(0.0, ge=-1, le=1)
    """Half the reciprocal of the sweep rate; positive for a falling sweep."""
    band_hz: tuple[float, float] | None = None
    """Where it was measured."""
    residual_rad: tuple[float, ...] = ()
    """At even steps over `band_hz`; linear between them, and constant beyond."""
    scatter_rad: float = Field(0.0, ge=0)
    """How far the true phases of single lines lie from it."""
    drift_rad: float = 0.0
    """What the drift of real ions adds to the phases of their magnitude peaks."""
    start_delay_s: float = Field(0.0, ge=-_LONGEST_DELAY_S, le=_LONGEST_DELAY_S)
    """That of the record it was measured on."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.residual_rad and not (self.band_hz and self.band_hz[0] < self.band_hz[1]):
            raise ValueError("residual_rad needs a rising band_hz.")
        return self

    def __call__(self, frequency_hz: ArrayLike) -> Floats:
        """In radians, and not wrapped."""
        frequency_hz = np.asarray(frequency_hz, dtype=np.float64)
        offset_hz = frequency_hz - self.center_hz
        phase_rad = self.phase_rad + math.tau * offset_hz * (self.delay_s + self.curvature_s_per_hz * offset_hz)
        if self.band_hz and self.residual_rad:
            phase_rad += np.interp(frequency_hz, np.linspace(*self.band_hz, len(self.residual_rad)), self.residual_rad)
        return phase_rad

    def group_delay_s(self, frequency_hz: Floats) -> Floats:
        """How long before the first sample the ions near each frequency agreed in phase."""
        return self.delay_s + 2 * self.curvature_s_per_hz * (frequency_hz - self.center_hz)

    def for_start_delay(self, start_delay_s: float) -> Self:
        """The function for a record that starts this long after its trigger."""
        later_s = start_delay_s - self.start_delay_s
        phase_rad = self.phase_rad + math.tau * (self.center_hz * later_s % 1)
        return self.model_copy(
            update={"phase_rad": phase_rad, "delay_s": self.delay_s + later_s, "start_delay_s": start_delay_s}
        )
