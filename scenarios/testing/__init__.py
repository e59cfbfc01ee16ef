"""Tools for your own test suite. The contracts and strategies need the `testing` extra."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from hardware import Fault
    from hardware.model.audit import Finding
    from hardware.model.sequencer import Record
    from scenarios.testing.calibrations import check_calibration, replay_calibration
    from scenarios.testing.claims import Claims
    from scenarios.testing.digitizers import check_digitizer, replay_digitizer
    from scenarios.testing.drivers import Bench, simulated_niscope
    from scenarios.testing.estimators import check_estimator, replay_estimator
    from scenarios.testing.failures import ContractError

__all__ = [
    "Bench",
    "Claims",
    "ContractError",
    "Fault",
    "Finding",
    "Record",
    "check_calibration",
    "check_digitizer",
    "check_estimator",
    "replay_calibration",
    "replay_digitizer",
    "replay_estimator",
    "simulated_niscope",
]

__getattr__ = lazy_exports(__name__, "drivers", "claims", "estimators", "digitizers", "calibrations")
