"""Signals whose every sample is known, and short ways to digitize them."""

from contextlib import contextmanager

import h5py
import numpy as np

from ftms.formats import open_recording
from hardware import Acquisition, Chassis, Hardware, ModelDigitizer, acquire
from hardware.ni.runtime import Runtime
from hardware.ni.shim import standing_in

STEP_VOLTS = 2 / 2**14
SINE_HZ = 123_456.7


class Sine:
    def __init__(self, amplitude=0.9, frequency_hz=SINE_HZ, turn_per_scan=1.0, offset=0.0):
        self.amplitude, self.frequency_hz, self.turn, self.offset = amplitude, frequency_hz, turn_per_scan, offset

    def volts(self, scan, clock, first_sample, sample_count):
        return self.at(clock.start_s + np.arange(first_sample, first_sample + sample_count) / clock.rate_hz, scan)

    def at(self, time_s, scan=0):
        return self.offset + self.amplitude * np.cos(2 * np.pi * self.frequency_hz * time_s + self.turn * scan)


class Counter:
    """Each sample says which it is, and is never zero."""

    def __init__(self, sign=1):
        self.sign = sign

    def volts(self, scan, clock, first_sample, sample_count):
        return self.codes(scan, first_sample, sample_count) * STEP_VOLTS / 4

    def codes(self, scan, first_sample, sample_count):
        return 4 * self.sign * (1 + (np.arange(first_sample, first_sample + sample_count) + 7 * scan) % 8000)


def chassis_of(sources, hardware=None, detect_s=0.01, **options):
    return Chassis(
        sources if isinstance(sources, list) else [sources], Hardware(**hardware or {}), detect_s=detect_s, **options
    )


def take(path, sources, hardware=None, options=None, **acquisition):
    acquisition = Acquisition(**{"duration_s": 0.01, **acquisition})
    chassis = chassis_of(sources, hardware, acquisition.duration_s, **options or {})
    acquired = acquire(ModelDigitizer(chassis), acquisition, path, durable=False, disk=chassis.disk)
    return chassis, acquired, path and acquired.saved_scans and open_recording(path)


def table(path, name):
    with h5py.File(path) as file:
        return file[name][:]


@contextmanager
def behind_niscope(sources, hardware=None, detect_s=0.01):
    chassis = chassis_of(sources, hardware, detect_s)
    with standing_in(Runtime(chassis).call):
        yield chassis
