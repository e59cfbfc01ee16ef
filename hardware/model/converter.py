"""The sample clock's divider and the analog-to-digital converter."""

import math

import numpy as np
from numpy.typing import NDArray

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.limits import MAX_SAMPLES, require_at_most
from hardware.digitizer import Acquisition, Configuration
from hardware.model.settings import Hardware

# A request that is a valid value to all of its digits must not be pushed on to the next by rounding.
_ROUNDING = 1e-9


def nearest_configuration(acquisition: Acquisition, hardware: Hardware) -> Configuration:
    """The rate and range, each rounded up to what the device has.

    >>> nearest_configuration(Acquisition(sample_rate_hz=3e6, range_vpp=1.5), Hardware()).range_vpp
    2.0
    """
    divider = math.floor(min(hardware.timebase_hz / acquisition.sample_rate_hz * (1 + _ROUNDING), 2**32))
    if divider < 1:
        raise InputError(f"acquisition.sample_rate_hz is above the digitizer's {hardware.timebase_hz:g} Hz. Lower it.")
    ranges_vpp = [float(volts) for volts in hardware.ranges_vpp if volts * (1 + _ROUNDING) >= acquisition.range_vpp]
    if not ranges_vpp:
        raise InputError(f"acquisition.range_vpp is above the digitizer's {max(hardware.ranges_vpp):g} V. Lower it.")
    rate_hz = hardware.timebase_hz / divider
    samples = acquisition.duration_s * rate_hz
    require_at_most(samples, MAX_SAMPLES, "samples in a record", "Shorten acquisition.duration_s or lower the rate.")
    return Configuration(rate_hz, max(round(samples), 1), min(ranges_vpp), hardware.bits, min(ranges_vpp) / 2**16)


def convert(volts: Floats, configuration: Configuration) -> NDArray[np.int16]:
    """Round to the nearest step, and clip at the ends of the range."""
    steps = (volts - configuration.offset_volts) / (configuration.volts_per_count * configuration.counts_per_step)
    half_scale = 1 << (configuration.bits - 1)
    np.clip(np.rint(steps, out=steps), -half_scale, half_scale - 1, out=steps)
    steps *= configuration.counts_per_step
    return steps.astype(np.int16)
