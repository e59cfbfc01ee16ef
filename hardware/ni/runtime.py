"""What stands in for NI's driver: it serves calls by name, from any front end, on one chassis."""

import itertools
import threading
import time
from collections.abc import Sequence
from typing import Any, Literal

from ftms.errors import FtmsError
from ftms.extras import import_extra
from hardware.errors import DigitizerError, ErrorCode
from hardware.model.chassis import Chassis
from hardware.ni.attributes import invalid, not_supported
from hardware.ni.devices import Devices
from hardware.ni.functions import FUNCTIONS, Outputs
from hardware.ni.session import Session

Clock = Literal["virtual", "wall"]
Reply = tuple[int, str, list[Any], float, bool]
"""The status, its description and the outputs; then the virtual time, and whether a device is acquiring."""

OVERLOAD_MESSAGE = "ADC overload: the signal is outside the vertical range, and some samples are clipped."


class Runtime:
    """On the `wall` clock, the real time between calls passes in the model too. Otherwise only what it is told of."""

    def __init__(self, chassis: Chassis, clock: Clock = "virtual") -> None:
        import_extra("niscope")
        self.chassis, self.clock = chassis, clock
        self.sessions_opened = 0
        self.unsupported: dict[str, None] = {}
        """The not-supported errors that programs have met."""
        self._sessions: dict[int, Session] = {}
        self._handles = itertools.count(1)
        self._lock = threading.RLock()
        self._left_s = time.perf_counter()

    def call(self, name: str, *inputs: Any) -> Reply:
        """`name` is a function of NI-SCOPE, or of NI-TClk after `TClk`; or `AdvanceTo`, for a program that sleeps."""
        with self._lock:
            if self.clock == "wall":
                self.chassis.advance_to(self.chassis.now_s + time.perf_counter() - self._left_s)
            try:
                status, outputs = self._serve(name, inputs)
                message = OVERLOAD_MESSAGE if status else ""
            except DigitizerError as error:
                status, message, outputs = error.code, error.message, None
                if status in (ErrorCode.FUNCTION_NOT_SUPPORTED, ErrorCode.ATTRIBUTE_NOT_SUPPORTED):
                    self.unsupported[message] = None
            except FtmsError as error:
                status, message, outputs = ErrorCode.INVALID_VALUE.value, str(error), None
            acquiring = any(session.running for session in self._sessions.values())
            self._left_s = time.perf_counter()
            return status, message, list(outputs or ()), self.chassis.now_s, acquiring

    def close(self) -> None:
        with self._lock:
            while self._sessions:
                self._sessions.popitem()[1].abort()

    def _serve(self, name: str, inputs: Sequence[Any]) -> tuple[int, Outputs]:
        if name == "AdvanceTo":
            self.chassis.advance_to(inputs[0])
            return 0, None
        if name not in ("Abort", "Close"):
            self.chassis.require_device()
        if name in ("Init", "InitWithOptions"):
            devices = Devices.open(inputs[0], inputs[3] if len(inputs) > 3 else "", self.chassis.hardware)
            self._sessions[handle := next(self._handles)] = Session(self.chassis, devices)
            self.sessions_opened += 1
            return 0, (handle,)
        if name.startswith("TClk"):
            return 0, self._serve_tclk(name.removeprefix("TClk"), inputs)
        if name == "Close":
            self._session(inputs[0]).abort()
            del self._sessions[inputs[0]]
            return 0, None
        if name not in FUNCTIONS:
            raise not_supported(f"function {name}")
        session = self._session(inputs[0])
        session.overloaded = False
        outputs = FUNCTIONS[name](session, *inputs[1:])
        return ErrorCode.ADC_OVERLOAD.value * session.overloaded, outputs

    def _serve_tclk(self, name: str, inputs: Sequence[Any]) -> Outputs:
        """The devices of a chassis already share their clock, so there are only triggers and starts to share."""
        if name not in ("ConfigureForHomogeneousTriggers", "Synchronize", "Initiate", "IsDone", "WaitUntilDone"):
            raise not_supported(f"NI-TClk function {name}")
        sessions = [self._session(handle) for handle in inputs[0]]
        if not sessions:
            raise invalid("there are no sessions to synchronize")
        if name == "ConfigureForHomogeneousTriggers":
            for session in sessions:
                session.leader, session.followers = None, []
            leader = max(sessions, key=lambda session: session.setup().trigger.source != "immediate")
            leader.followers = [session for session in sessions if session is not leader]
            for session in leader.followers:
                session.leader = leader
        elif name == "Initiate":
            for session in sessions:
                session.initiate()
        elif name in ("IsDone", "WaitUntilDone"):
            deadline_s = self.chassis.now_s + (0 if name == "IsDone" else inputs[1] if inputs[1] >= 0 else 3600)
            while running := [session for session in sessions if session.running]:
                running[0].poll()
                if self.chassis.now_s > deadline_s and any(session.running for session in running):
                    if name == "IsDone":
                        return (False,)
                    raise DigitizerError(ErrorCode.MAX_TIME_EXCEEDED, "Maximum time exceeded before all were done.")
            return (True,) if name == "IsDone" else None
        return None

    def _session(self, handle: int) -> Session:
        if handle not in self._sessions:
            raise DigitizerError(ErrorCode.INVALID_SESSION, "The session handle is not valid.")
        return self._sessions[handle]
