"""The digitizer's cycle of arming, waiting, recording and holding off, as a SimPy process."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
import simpy

from hardware.model.chassis import Chassis
from hardware.model.converter import Channel
from hardware.model.front_end import FrontEnd
from hardware.model.timebase import SampleGrid
from hardware.model.triggers import Gate, Trigger

_Result = TypeVar("_Result")
Steps = Generator[simpy.Event, Any, _Result]
Which = Literal["start", "arm", "reference", "advance"]

_SHORTEST_SEARCH, _LONGEST_SEARCH = 2**12, 2**19
_SEARCH_OVERLAP = 2**15


@dataclass(frozen=True)
class Setup:
    """One acquisition. `start`, `arm` and `advance` are what its first record, each trigger and each later record
    wait for."""

    rate_hz: float
    sample_count: int
    record_count: int
    channels: tuple[Channel, ...]
    trigger: Trigger = Trigger()
    pretrigger_samples: int = 0
    start: Gate = "immediate"
    arm: Gate = "immediate"
    advance: Gate = "immediate"
    start_holdoff_s: float = 0.0
    advance_holdoff_s: float = 0.0


@dataclass(slots=True)
class Record:
    """The truth of one record, in samples counted from time zero. It runs from `first` to `stop`, once triggered.

    `scan` counts the instrument's scans, missed ones included. `trigger_stamp_s` is by the digitizer's clock.
    `late_s` is how much later than stated its samples were really taken.
    """

    armed: int
    triggered: bool = False
    first: int = 0
    stop: int = 0
    trigger_time_s: float = math.nan
    trigger_stamp_s: float = math.nan
    scan: int = -1
    late_s: float = 0.0
    automatic: bool = False


class Sequencer:
    """There are a few events for each record, and none for its samples: what is in memory follows from the time."""

    def __init__(self, chassis: Chassis, setup: Setup, grid: SampleGrid, front_end: FrontEnd) -> None:
        self._chassis, self._setup, self._grid, self._front_end = chassis, setup, grid, front_end
        self._environment, self._hardware = chassis.environment, chassis.hardware
        self._line_offsets_s = setup.trigger.line_offsets_s(self._hardware.trigger_width_s)
        self._awaited: tuple[Which, simpy.Event] | None = None
        self._edge_choices = np.random.default_rng([chassis.seed, 3, len(chassis.captures)])
        self.records: list[Record] = []
        self._process = self._environment.process(self._run())

    def send(self, which: Which) -> bool:
        """A software trigger, which counts only while it is waited for."""
        if self._awaited is None or self._awaited[0] != which:
            return False
        (_, event), self._awaited = self._awaited, None
        event.succeed()
        return True

    def stop(self) -> None:
        self._awaited = None
        if self._process.is_alive:
            self._process.interrupt()

    def _run(self) -> Steps[None]:
        setup, grid = self._setup, self._grid
        try:
            now_s = yield from self._gate(setup.start, "start", self._environment.now)
            held_until_s = now_s + setup.start_holdoff_s
            for index in range(setup.record_count):
                if index:
                    now_s = yield from self._gate(setup.advance, "advance", now_s)
                record = Record(grid.next_edge(now_s))
                self.records.append(record)
                ready_s = max(grid.time_s(record.armed + setup.pretrigger_samples), held_until_s)
                ready_s = yield from self._gate(setup.arm, "arm", ready_s)
                time_s, scan = yield from self._reference(ready_s)
                record.automatic = time_s >= ready_s + setup.trigger.auto_after_s
                self._place(record, time_s, scan)
                held_until_s = time_s + setup.trigger.holdoff_s
                now_s = grid.time_s(record.stop) + max(self._hardware.holdoff_s, setup.advance_holdoff_s)
                yield self._until(now_s)
        except simpy.Interrupt:
            return

    def _place(self, record: Record, time_s: float, scan: int | None) -> None:
        setup, grid, hardware = self._setup, self._grid, self._hardware
        reference = grid.next_edge(time_s, setup.trigger.delay_s)
        record.first = reference - setup.pretrigger_samples
        record.stop, record.trigger_time_s, record.triggered = record.first + setup.sample_count, time_s, True
        edge_s = reference / grid.rate_hz - setup.trigger.delay_s
        if scan is not None and hardware.trigger_locked:
            record.trigger_stamp_s = edge_s
        else:
            steps = round((edge_s - grid.timebase.reading_s(time_s)) / hardware.trigger_resolution_s)
            record.trigger_stamp_s = edge_s - steps * hardware.trigger_resolution_s
        record.scan = self._chassis.instrument.scan_at(grid.time_s(reference)) if scan is None else scan
        if hardware.first_sample_jitter_s and setup.trigger.source != "software":
            record.late_s = hardware.first_sample_jitter_s * int(self._edge_choices.integers(2))

    def _until(self, time_s: float) -> simpy.Event:
        return self._environment.timeout(max(time_s - self._environment.now, 0))

    def _gate(self, gate: Gate, which: Which, ready_s: float, latest_s: float = math.inf) -> Steps[float]:
        if gate == "line":
            ready_s, _ = yield from self._line(ready_s, [0.0], latest_s)
        elif gate == "software":
            yield self._until(ready_s)
            self._awaited = which, (event := self._environment.event())
            yield event if latest_s == math.inf else event | self._until(latest_s)
            self._awaited = None
            return self._environment.now if event.triggered else latest_s
        return ready_s

    def _reference(self, ready_s: float) -> Steps[tuple[float, int | None]]:
        source, latest_s = self._setup.trigger.source, ready_s + self._setup.trigger.auto_after_s
        if source == "line":
            return (yield from self._line(ready_s, self._line_offsets_s, latest_s))
        if isinstance(source, Channel):
            time_s = yield from self._search(source, ready_s, latest_s)
        else:
            time_s = yield from self._gate(source, "reference", ready_s, latest_s)
        yield self._until(time_s)
        return time_s, None

    def _line(self, ready_s: float, offsets_s: list[float], latest_s: float) -> Steps[tuple[float, int | None]]:
        while True:
            time_s, scan = latest_s, None
            for offset_s in offsets_s:
                pulse_s, pulse_scan = self._chassis.instrument.next_pulse(ready_s - offset_s - 1e-12)
                if pulse_s + offset_s < time_s:
                    time_s, scan = pulse_s + offset_s, pulse_scan
            yield self._environment.event() if time_s == math.inf else self._until(time_s)
            if scan is not None or time_s >= latest_s:
                return time_s, scan
            ready_s = time_s

    def _search(self, channel: Channel, ready_s: float, latest_s: float) -> Steps[float]:
        """Looks at the input a stretch at a time, and only as virtual time gets there."""
        grid, length = self._grid, _SHORTEST_SEARCH
        earliest = searched = grid.next_edge(ready_s)
        limits = channel.offset_volts - channel.range_vpp / 2, channel.offset_volts + channel.range_vpp / 2
        while (now_s := grid.time_s(searched - 1)) < latest_s:
            yield self._until(now_s)
            first = max(searched - _SEARCH_OVERLAP, earliest)
            volts = np.clip(self._front_end.volts(channel, first, searched + length - first), *limits)
            places = self._setup.trigger.condition.find(volts, grid.rate_hz)
            if len(places):
                return min(grid.time_s(first + float(places.min())), latest_s)
            searched, length = searched + length, min(2 * length, _LONGEST_SEARCH)
        return latest_s
