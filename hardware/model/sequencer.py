"""The instrument's triggers, and the digitizer's cycle of waiting, recording and holding off."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import simpy

from ftms.signal_source import SampleClock
from hardware.model.settings import Hardware

Steps = Generator[simpy.Event, Any, None]


@dataclass(frozen=True)
class Record:
    """`scan` counts the instrument's triggers, missed ones included. `clock` has the true rate."""

    scan: int
    trigger_time_s: float
    clock: SampleClock

    def time_of(self, sample: int) -> float:
        return self.trigger_time_s + self.clock.start_s + sample / self.clock.rate_hz


class Sequencer:
    """There are a few events for each record, and none for its samples: what is in memory follows from the time."""

    def __init__(
        self, environment: simpy.Environment, hardware: Hardware, rate_hz: float, sample_count: int, record_count: int
    ) -> None:
        self._environment, self._hardware = environment, hardware
        self._rate_hz = rate_hz * (1 + 1e-6 * hardware.timebase_error_ppm)
        self._sample_count = sample_count
        self._armed: simpy.Event | None = None
        self.records: list[Record] = []
        self.missed_triggers = 0
        self.record_started = environment.event()
        self._recording = environment.process(self._record(record_count))
        environment.process(self._send_triggers())

    def samples_taken(self) -> int:
        """Over all records, up to now."""
        if not self.records:
            return 0
        elapsed_s = self._environment.now - self.records[-1].time_of(0)
        in_last = min(max(math.floor(elapsed_s * self._rate_hz), 0), self._sample_count)
        return (len(self.records) - 1) * self._sample_count + in_last

    def _send_triggers(self) -> Steps:
        hardware = self._hardware
        period_s = hardware.trigger_period_s or self._sample_count / self._rate_hz + hardware.trigger_gap_s
        yield self._environment.timeout(hardware.trigger_gap_s)
        scan = 0
        while self._recording.is_alive:
            if self._armed is None:
                self.missed_triggers += 1
            else:
                armed, self._armed = self._armed, None
                armed.succeed(scan)
            scan += 1
            yield self._environment.timeout(period_s)

    def _record(self, record_count: int) -> Steps:
        environment = self._environment
        for _ in range(record_count):
            self._armed = environment.event()
            scan = yield self._armed
            to_next_edge_s = (
                0.0 if self._hardware.trigger_locked else (-environment.now * self._rate_hz % 1) / self._rate_hz
            )
            record = Record(scan, environment.now, SampleClock(self._rate_hz, to_next_edge_s))
            self.records.append(record)
            started, self.record_started = self.record_started, environment.event()
            started.succeed()
            yield environment.timeout(record.time_of(self._sample_count) - environment.now + self._hardware.holdoff_s)
