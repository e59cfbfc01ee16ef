"""Short ways to digitize a signal."""

from contextlib import contextmanager

import h5py

from ftms.formats import open_recording
from hardware import Acquisition, Chassis, Hardware, ModelDigitizer, acquire
from hardware.ni.runtime import Runtime
from hardware.ni.shim import standing_in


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
