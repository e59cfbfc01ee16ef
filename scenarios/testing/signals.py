"""Signal sources whose every sample is known."""

import math
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Floats, Integers
from ftms.signal_source import SampleClock

STEP_VOLTS = 2 / 2**14
"""Of the default converter, on its default range."""


@dataclass(frozen=True)
class Sine:
    amplitude: float = 0.9
    frequency_hz: float = 123_456.7
    turn_per_scan: float = 1.0
    offset: float = 0.0

    def volts(self, scan: int, clock: SampleClock, first_sample: int, sample_count: int) -> Floats:
        return self.at(clock.start_s + np.arange(first_sample, first_sample + sample_count) / clock.rate_hz, scan)

    def at(self, time_s: Floats, scan: int = 0) -> Floats:
        return self.offset + self.amplitude * np.cos(math.tau * self.frequency_hz * time_s + self.turn_per_scan * scan)


@dataclass(frozen=True)
class Counter:
    """Each sample says which it is, and is never zero."""

    sign: int = 1

    def volts(self, scan: int, clock: SampleClock, first_sample: int, sample_count: int) -> Floats:
        return self.codes(scan, first_sample, sample_count) * STEP_VOLTS / 4

    def codes(self, scan: int, first_sample: int, sample_count: int) -> Integers:
        return 4 * self.sign * (1 + (np.arange(first_sample, first_sample + sample_count) + 7 * scan) % 8000)
