"""An arbitrary waveform generator, which plays the excitation before each scan."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ftms.arrays import Floats, Integers
from hardware.model.settings import Generator


class Waveform(Protocol):
    def sample_count(self, rate_hz: float) -> int: ...

    def volts(self, samples: Integers, rate_hz: float) -> Floats: ...


@dataclass(frozen=True, eq=False)
class SampledWaveform:
    """Volts at the generator's sample rate."""

    values: Floats

    def sample_count(self, rate_hz: float) -> int:
        return len(self.values)

    def volts(self, samples: Integers, rate_hz: float) -> Floats:
        return self.values[samples]


@dataclass(frozen=True)
class LinearSweep:
    """A cosine whose phase is zero at its end."""

    start_hz: float
    end_hz: float
    rate_hz_per_s: float
    amplitude_volts: float

    def sample_count(self, rate_hz: float) -> int:
        return round(abs(self.end_hz - self.start_hz) / self.rate_hz_per_s * rate_hz)

    def volts(self, samples: Integers, rate_hz: float) -> Floats:
        time_s = (samples - self.sample_count(rate_hz)) / rate_hz
        slope_hz_per_s = math.copysign(self.rate_hz_per_s, self.end_hz - self.start_hz)
        return self.amplitude_volts * np.cos(math.tau * time_s * (self.end_hz + slope_hz_per_s * time_s / 2))


@dataclass(frozen=True)
class WaveformGenerator:
    """Plays `waveform` so that it ends `delay_s` before each scan's detection starts."""

    settings: Generator
    waveform: Waveform
    delay_s: float

    @property
    def lead_s(self) -> float:
        """From its start to the start of detection."""
        return self.delay_s + self.waveform.sample_count(self.settings.sample_rate_hz) / self.settings.sample_rate_hz

    def volts(self, time_s: Floats) -> Floats:
        """Its output, with time counted from the start of detection."""
        rate_hz, full_scale = self.settings.sample_rate_hz, self.settings.amplitude_volts
        samples = np.floor((time_s + self.lead_s) * rate_hz + 1e-3).astype(np.int64)
        playing = (samples >= 0) & (samples < self.waveform.sample_count(rate_hz))
        step_volts = full_scale / (2 ** (self.settings.bits - 1) - 1)
        volts = np.zeros(len(time_s))
        volts[playing] = np.clip(self.waveform.volts(samples[playing], rate_hz), -full_scale, full_scale)
        return np.rint(volts / step_volts) * step_volts
