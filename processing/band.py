"""The part of a spectrum that is asked for."""

import math

from ftms.errors import InputError
from ftms.transient import Transient


def checked_band_hz(transient: Transient, band_hz: tuple[float, float] | None) -> tuple[float, float]:
    """The given band, or else the transient's own, cut to the spectrum."""
    top_hz = transient.sample_rate_hz / 2
    low_hz, high_hz = band_hz or transient.ion_band_hz or (0.0, math.inf)
    if not 0 <= low_hz < min(high_hz, top_hz):
        raise InputError(
            f"The band from {low_hz:g} to {high_hz:g} Hz is not a rising range in the spectrum, which runs from 0 to "
            f"{top_hz:g} Hz."
        )
    return low_hz, min(high_hz, top_hz)
