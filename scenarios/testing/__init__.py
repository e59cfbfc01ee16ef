"""Tools for your own test suite."""

from hardware import Fault
from hardware.model.audit import Finding
from hardware.model.sequencer import Record
from scenarios.testing.drivers import Bench, simulated_niscope

__all__ = ["Bench", "Fault", "Finding", "Record", "simulated_niscope"]
