"""An arbitrary waveform generator, which plays the excitation before each scan."""

from dataclasses import dataclass

import numpy as np

from ftms.arrays import Floats
from hardware.model.settings import Generator


@dataclass(frozen=True, eq=False)
class WaveformGenerator:
    """Plays `waveform_volts`, at its own sample rate, so that it ends `delay_s` before each scan's detection starts."""

    settings: Generator
    waveform_volts: Floats
    delay_s: float

    @property
    def lead_s(self) -> float:
        """From its start to the start of detection."""
        return self.delay_s + len(self.waveform_volts) / self.settings.sample_rate_hz

    def volts(self, time_s: Floats) -> Floats:
        """Its output, with time counted from the start of detection."""
        rate_hz, full_scale = self.settings.sample_rate_hz, self.settings.amplitude_volts
        samples = np.floor((time_s + self.lead_s) * rate_hz + 1e-3).astype(np.int64)
        playing = (samples >= 0) & (samples < len(self.waveform_volts))
        step_volts = full_scale / (2 ** (self.settings.bits - 1) - 1)
        volts = np.zeros(len(time_s))
        volts[playing] = np.clip(self.waveform_volts[samples[playing]], -full_scale, full_scale)
        return np.rint(volts / step_volts) * step_volts
