"""The part of a spectrum that is asked for."""

import math

from ftms.errors import InputError
from ftms.transient import Transient


def checked_band_hz(transient: Transient, band_hz: tuple[float, float] | None) -> tuple[float, float]:
    """The given band, or else the transient's own, cut to the spectrum. All are in true frequencies."""
    bottom_hz = transient.frequency_offset_hz
    top_hz = bottom_hz + transient.sample_rate_hz / 2
    low_hz, high_hz = band_hz or transient.ion_band_hz or (bottom_hz, math.inf)
    if not (low_hz >= 0 and max(low_hz, bottom_hz) < min(high_hz, top_hz)):
        raise InputError(
            f"The band from {low_hz:g} to {high_hz:g} Hz is not a rising range in the spectrum, which runs from "
            f"{bottom_hz:g} to {top_hz:g} Hz."
        )
    return max(low_hz, bottom_hz), min(high_hz, top_hz)
