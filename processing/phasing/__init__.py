"""Absorption mode: the phase that ions start with, and the narrower peaks that knowing it gives."""

from processing.phasing.absorption import Absorption, absorption_spectrum
from processing.phasing.blind import Phasing, find_phase_function
from processing.phasing.double import double_phase_spectrum
from processing.phasing.function import PhaseFunction

__all__ = [
    "Absorption",
    "PhaseFunction",
    "Phasing",
    "absorption_spectrum",
    "double_phase_spectrum",
    "find_phase_function",
]
