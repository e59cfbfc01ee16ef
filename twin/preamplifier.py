"""From induced charge to volts, with noise."""

import math

import numpy as np
from pydantic import Field

from ftms.arrays import Floats
from ftms.constants import ELEMENTARY_CHARGE_C
from ftms.numerics.compiled import kernel
from ftms.settings import Settings

# The excess noise levels off this far below its corner, and never lower than this share of the sample rate.
_LEVEL_BELOW_CORNER = 0.1
_LOWEST_POLE_TURNS = 1e-3
SETTLING_SAMPLES = 8192


class Preamplifier(Settings):
    gain: float = Field(1000.0, gt=0)
    """In voltage, flat over frequency."""
    noise: bool = True
    """False makes it silent."""
    noise_nv_per_root_hz: float = Field(4.0, ge=0)
    """White noise at the input, taken as filtered to half the sample rate."""
    noise_corner_hz: float = Field(50e3, ge=0)
    """Below this the noise rises as 1/f in amplitude, up to tenfold. 0 makes it white."""

    def volts_per_charge(self, capacitance_pf: float) -> float:
        return self.gain * ELEMENTARY_CHARGE_C / (1e-12 * capacitance_pf)

    def noise_rms_volts(self, frequency_hz: Floats, sample_rate_hz: float) -> Floats:
        """The rms of the white noise that would be as dense as this noise is at `frequency_hz`."""
        zero, pole = self._zero_and_pole(sample_rate_hz)
        delay = np.exp(-1j * math.tau * frequency_hz / sample_rate_hz)
        return self._drive_volts(sample_rate_hz) * np.abs((1 - zero * delay) / (1 - pole * delay))

    def shape_noise(self, unit_normals: Floats, sample_rate_hz: float) -> Floats:
        """Noise volts. The first `SETTLING_SAMPLES` draws only settle the filter, and yield no samples."""
        volts = unit_normals * self._drive_volts(sample_rate_hz)
        _filter_in_place(volts, *self._zero_and_pole(sample_rate_hz))
        return volts[SETTLING_SAMPLES:]

    def _zero_and_pole(self, sample_rate_hz: float) -> tuple[float, float]:
        corner_turns = self.noise_corner_hz / sample_rate_hz
        pole_turns = max(_LEVEL_BELOW_CORNER * corner_turns, _LOWEST_POLE_TURNS)
        return math.exp(-math.tau * max(corner_turns, pole_turns)), math.exp(-math.tau * pole_turns)

    def _drive_volts(self, sample_rate_hz: float) -> float:
        zero, pole = self._zero_and_pole(sample_rate_hz)
        white_volts = self.noise * self.gain * 1e-9 * self.noise_nv_per_root_hz * math.sqrt(sample_rate_hz / 2)
        return white_volts * (1 + pole) / (1 + zero)


@kernel
def _filter_in_place(values: Floats, zero: float, pole: float) -> None:
    carried = 0.0
    for index in range(len(values)):
        filtered = values[index] + carried
        carried = pole * filtered - zero * values[index]
        values[index] = filtered
