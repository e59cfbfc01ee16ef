"""The excitation sweep of a Bruker method: a staircase of frequencies, each held for `P_3` microseconds."""

import numpy as np

from ftms.errors import InputError
from ftms.formats.header import Header
from ftms.formats.tables import parse_number
from ftms.formats.text import read_text

# The instrument cuts the swept range into equal steps of about this size.
_NOMINAL_STEP_HZ = 625.0


def sweep_rate_hz_per_s(method: Header) -> float | None:
    """Its size, or None where the method does not tell. It is only a hint, so damage is no error."""
    try:
        step_s = method.number("P_3") * 1e-6
        step_hz = _listed_step_hz(method) or _implied_step_hz(method)
    except (InputError, OSError, ArithmeticError):
        return None
    return step_hz / step_s if step_s > 0 and step_hz > 0 else None


def _listed_step_hz(method: Header) -> float:
    listing = method.path.with_name("ExciteSweep")
    lines = read_text(listing).split("\n") if listing.is_file() else []
    frequencies_hz = [number for line in lines if (number := parse_number(line.strip()))]
    return float(np.ptp(frequencies_hz)) / (len(frequencies_hz) - 1) if len(frequencies_hz) > 1 else 0.0


def _implied_step_hz(method: Header) -> float:
    span_hz = abs(method.number("ML1") * (1 / method.number("EXC_low") - 1 / method.number("EXC_hi")))
    return span_hz / round(span_hz / _NOMINAL_STEP_HZ)
