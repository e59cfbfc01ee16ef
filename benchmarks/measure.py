"""Timing and memory measurements that the benchmarks share."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_WARM_CALLS = 7


@dataclass(frozen=True)
class Measurement:
    first_s: float
    warm_s: float
    peak_bytes: float
    """The most resident memory that the first call added, caches and compilation included. NaN except on Linux."""


def measure(work: Callable[[], object], warm_calls: int = _WARM_CALLS) -> Measurement:
    """The first call, and the fastest of the following ones: other work on the machine can only add time."""
    before_bytes = _reset_peak_bytes()
    times_s = [_time_s(work)]
    peak_bytes = _status_bytes("VmHWM") - before_bytes
    times_s += [_time_s(work) for _ in range(warm_calls)]
    return Measurement(times_s[0], min(times_s[1:], default=times_s[0]), peak_bytes)


def one_fft_s(sample_count: int) -> float:
    """The yardstick."""
    samples = np.random.default_rng(0).normal(size=sample_count)
    return measure(lambda: np.fft.rfft(samples, 2 * sample_count)).warm_s


def isolated(case: Callable[..., object], *arguments: object) -> object:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(case, *arguments).result()


def _time_s(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def _reset_peak_bytes() -> float:
    if sys.platform == "linux":
        Path("/proc/self/clear_refs").write_text("5", encoding="ascii")
    return _status_bytes("VmRSS")


def _status_bytes(name: str) -> float:
    if sys.platform != "linux":
        return float("nan")
    lines = Path("/proc/self/status").read_text(encoding="ascii").splitlines()
    return next(1024.0 * int(line.split()[1]) for line in lines if line.startswith(name))
