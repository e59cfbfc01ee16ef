"""The model behind the `Digitizer` protocol: onboard memory, bus and host."""

import simpy

from ftms.signal_source import SignalSource
from hardware.digitizer import Acquisition, Block, Configuration, DigitizerError, ErrorCode
from hardware.model.converter import convert, nearest_configuration
from hardware.model.sequencer import Record, Sequencer, Steps
from hardware.model.settings import Hardware

_BYTES_PER_SAMPLE = 2


class ModelDigitizer:
    """Digitizes `source`. Virtual time passes only inside `fetch`, and samples are made only when they are fetched."""

    def __init__(self, source: SignalSource, hardware: Hardware | None = None) -> None:
        self._source, self._hardware = source, hardware or Hardware()
        self._environment = simpy.Environment()
        self._sequencer: Sequencer | None = None
        self._running = False
        self._record_count = 1
        self._configuration = Configuration(self._hardware.timebase_hz, 1000, 1.0, self._hardware.bits, 2**-16)
        self._host_busy_s = 0.0
        self.fullest_memory_bytes = 0

    @property
    def elapsed_s(self) -> float:
        """Virtual time since `initiate`."""
        return self._environment.now

    @property
    def records(self) -> list[Record]:
        """When each record was really taken. This is truth: a driver cannot ask a real device for it."""
        return self._sequencer.records if self._sequencer else []

    @property
    def missed_triggers(self) -> int:
        return self._sequencer.missed_triggers if self._sequencer else 0

    def configure(self, acquisition: Acquisition) -> Configuration:
        self._require_idle()
        self._configuration = nearest_configuration(acquisition, self._hardware)
        self._record_count = acquisition.scans
        return self._configuration

    def initiate(self) -> None:
        self._require_idle()
        self._environment = simpy.Environment()
        rate_hz, sample_count = self._configuration.sample_rate_hz, self._configuration.sample_count
        self._sequencer = Sequencer(self._environment, self._hardware, rate_hz, sample_count, self._record_count)
        self._running, self._host_busy_s, self.fullest_memory_bytes = True, 0.0, 0

    def fetch(self, record: int, first_sample: int, sample_count: int, timeout_s: float) -> Block:
        if self._sequencer is None or not self._running:
            raise DigitizerError(ErrorCode.INITIATE_NOT_CALLED, "No acquisition is running.")
        stop = first_sample + sample_count
        if not (0 <= record < self._record_count and 0 <= first_sample < stop <= self._configuration.sample_count):
            raise DigitizerError(
                ErrorCode.INVALID_VALUE, f"There is no sample {first_sample} to {stop} of record {record}."
            )
        transfer = self._transfer(self._sequencer, record, range(first_sample, stop), timeout_s)
        self._environment.run(self._environment.process(transfer))
        taken = self.records[record]
        volts = self._source.volts(taken.scan, taken.clock, first_sample, sample_count)
        return Block(convert(volts, self._configuration), taken.trigger_time_s, taken.clock.start_s)

    def abort(self) -> None:
        self._running = False

    def _require_idle(self) -> None:
        if self._running:
            raise DigitizerError(ErrorCode.ACQUISITION_IN_PROGRESS, "An acquisition is running. Abort it first.")

    def _transfer(self, sequencer: Sequencer, record: int, samples: range, timeout_s: float) -> Steps:
        environment, hardware = self._environment, self._hardware
        yield environment.timeout(self._host_busy_s)
        self._host_busy_s = 0.0
        deadline_s = environment.now + timeout_s
        while record >= len(sequencer.records) and environment.now < deadline_s:
            yield sequencer.record_started | environment.timeout(deadline_s - environment.now)
        ready_s = sequencer.records[record].time_of(samples.stop) if record < len(sequencer.records) else float("inf")
        yield environment.timeout(max(min(ready_s, deadline_s) - environment.now, 0))
        if ready_s > deadline_s:
            raise DigitizerError(ErrorCode.MAX_TIME_EXCEEDED, f"Record {record} was not ready within {timeout_s:g} s.")

        position = record * self._configuration.sample_count
        yield environment.timeout(hardware.bus_latency_s)
        self._require_in_memory(sequencer, position + samples.start)
        yield environment.timeout(len(samples) * _BYTES_PER_SAMPLE / hardware.bus_bytes_per_s)
        # On a bus slower than the converter, the writer can overtake the reader within the block.
        self._require_in_memory(sequencer, position + samples.stop - 1)
        self._host_busy_s = len(samples) * _BYTES_PER_SAMPLE / hardware.host_bytes_per_s

    def _require_in_memory(self, sequencer: Sequencer, position: int) -> None:
        waiting_bytes = (sequencer.samples_taken() - position) * _BYTES_PER_SAMPLE
        self.fullest_memory_bytes = min(max(self.fullest_memory_bytes, waiting_bytes), self._hardware.memory_bytes)
        if waiting_bytes > self._hardware.memory_bytes:
            raise DigitizerError(ErrorCode.DATA_OVERWRITTEN, "The samples were overwritten before they were fetched.")
