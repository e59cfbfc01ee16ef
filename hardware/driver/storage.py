"""The consumer: a thread that takes blocks from a bounded queue, decimates them and stores them."""

import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ftms.formats.streamed import StreamedRecords
from ftms.transient import Transient
from hardware.decimation import StreamDecimator
from hardware.digitizer import Codes, Stamp
from hardware.peak_series import PeakSeries

OnSaved = Callable[[int], None]
Process = Callable[[int, Sequence[Transient]], None]

# A commit waits for the disk, on a thread of its own. Scans that come in a rush share one.
_PAUSE_BETWEEN_COMMITS_S = 0.1


class _Block(NamedTuple):
    first_sample: int
    codes: Codes
    buffer: Codes


class _ScanEnd(NamedTuple):
    stamp: Stamp
    clipped_samples: int


class Storage:
    """Whatever part of a scan no block covers is marked as lost, so a gap cannot go unrecorded."""

    def __init__(
        self,
        file: StreamedRecords,
        stored_count: int,
        decimation: int,
        block_shape: tuple[int, int],
        buffer_bytes: int,
        on_saved: OnSaved | None,
        process: Process | None,
    ) -> None:
        self._file, self._stored_count, self._decimation = file, stored_count, decimation
        self._on_saved, self._process, self._block_shape = on_saved, process, block_shape
        self._unmade_buffers = self._buffer_count = max(buffer_bytes // (2 * math.prod(block_shape)), 2)
        self._free: queue.LifoQueue[Codes] = queue.LifoQueue()
        self._full: queue.SimpleQueue[_Block | _ScanEnd | None] = queue.SimpleQueue()
        self._decimator, self._position = StreamDecimator(decimation), 0
        self._processor = ThreadPoolExecutor(1, "ftms-process")
        self._committer = ThreadPoolExecutor(1, "ftms-commit")
        self._closing = threading.Semaphore(0)
        self._started_s = time.monotonic()
        self.lost_samples: list[int] = []
        """Of each finished scan, as stored."""
        self.fill = PeakSeries()
        self.failure: BaseException | None = None
        """Set when the disk fails. The producer must then stop."""
        self.callback_failure: BaseException | None = None
        self._thread = threading.Thread(target=self._consume, name="ftms-store", daemon=True)
        self._thread.start()

    def borrow_buffer(self) -> Codes:
        """Waits while all of them are in the queue."""
        in_use = self._buffer_count - self._unmade_buffers - self._free.qsize()
        self.fill.add(time.monotonic() - self._started_s, in_use / self._buffer_count)
        if self._free.empty() and self._unmade_buffers:
            self._unmade_buffers -= 1
            return np.empty(math.prod(self._block_shape), np.int16)
        return self._free.get()

    def return_buffer(self, buffer: Codes) -> None:
        self._free.put(buffer)

    def put_block(self, first_sample: int, codes: Codes, buffer: Codes) -> None:
        self._full.put(_Block(first_sample, codes, buffer))

    def end_scan(self, stamp: Stamp, clipped_samples: int) -> None:
        self._full.put(_ScanEnd(stamp, clipped_samples))

    def close(self) -> int:
        """Waits until all is stored and processed, and returns how many scans are saved."""
        self._full.put(None)
        self._thread.join()
        self._closing.release()
        self._committer.shutdown()
        try:
            self._processor.shutdown()
        finally:
            self._processor.shutdown(cancel_futures=True)
            self._file.close()
        return self._file.saved_count

    def _consume(self) -> None:
        while (item := self._full.get()) is not None:
            if isinstance(item, _Block):
                if not self.failure:
                    self._attempt(self._store, item)
                self._free.put(item.buffer)
            elif self._position or not self.failure:
                self._attempt(self._finish, item)
                self._committer.submit(self._attempt, self._commit)

    def _attempt(self, step: Callable[..., None], *arguments: object) -> None:
        """The thread must outlive any failure, or the producer would wait for its buffers for ever."""
        try:
            step(*arguments)
        except Exception as error:
            self.failure = self.failure or error

    def _store(self, block: _Block) -> None:
        first, samples = block[:2] if self._decimation == 1 else self._decimator.push(*block[:2])
        if samples.shape[1]:
            self._skip_to(first)
            self._file.write_block(first, samples)
            self._position += samples.shape[1]

    def _finish(self, end: _ScanEnd) -> None:
        try:
            self._skip_to(self._stored_count)
        finally:
            self._decimator, self._position = StreamDecimator(self._decimation), 0
        time_s, delay_s, scales = end.stamp
        self.lost_samples.append(self._file.finish_scan(delay_s, time_s, end.clipped_samples, scales))

    def _skip_to(self, sample: int) -> None:
        if sample > self._position:
            self._file.mark_lost(self._position, sample - self._position)
            self._position = sample

    def _commit(self) -> None:
        for scan in (scans := self._file.commit()):
            if self._on_saved is not None:
                try:
                    self._on_saved(scan)
                except Exception as error:
                    self.callback_failure = self.callback_failure or error
            if self._process is not None:
                self._processor.submit(self._read_and_process, self._process, scan).add_done_callback(self._note)
        # Not an Event, whose waits would pass as time on a simulated device.
        if scans and self._closing.acquire(timeout=_PAUSE_BETWEEN_COMMITS_S):
            self._closing.release()

    def _read_and_process(self, process: Process, scan: int) -> None:
        """From the file, so that slow processing falls behind without taking memory or holding up the stream."""
        process(scan, self._file.read_scan(scan))

    def _note(self, processed: Future[None]) -> None:
        if not processed.cancelled():
            self.callback_failure = self.callback_failure or processed.exception()
