"""Times each tuned path beside its peer, in units of one FFT. Each case gets a process of its own."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measure import Measurement, isolated, measure, one_fft_s

from ftms import LedfordLaw, Lines, Transient, synthesize
from processing import process

RATE_HZ = 1_562_500.0
LAW = LedfordLaw.for_field(9.4)
SYNTHESIS_LINES = 50_000
PEAKS = 10_000


def synthesis(sample_count: int, damped: bool) -> Measurement:
    rng, count = np.random.default_rng(0), SYNTHESIS_LINES
    decay_s = sample_count / RATE_HZ * 10 ** rng.uniform(-1, 1, count) if damped else np.inf
    lines = Lines(rng.uniform(0, RATE_HZ / 2, count), rng.uniform(0, 1, count), rng.uniform(-3, 3, count), decay_s)
    return measure(lambda: synthesize(lines, RATE_HZ, sample_count))


def direct_sum_s(sample_count: int) -> float:
    """Scaled up from one line."""
    time_s = np.arange(sample_count) / RATE_HZ
    return SYNTHESIS_LINES * measure(lambda: 0.5 * np.cos(2 * np.pi * 345_678.9 * time_s + 1)).warm_s


def crowded_record(sample_count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    frequency_hz = np.linspace(1.2e5, 7e5, PEAKS) + rng.uniform(-20, 20, PEAKS)
    lines = Lines(frequency_hz, 10 ** rng.uniform(-2, -0.5, PEAKS), rng.uniform(-3, 3, PEAKS), sample_count / RATE_HZ)
    return synthesize(lines, RATE_HZ, sample_count) + rng.normal(0, 0.4, sample_count)


def peak_picking(path: Path) -> tuple[Measurement, int]:
    samples = np.load(path)
    # A short record first, so that the compiler's own memory is not counted as the record's.
    compiling = measure(lambda: process(Transient(samples[: 2**19], RATE_HZ)), warm_calls=1)
    result = measure(lambda: process(Transient(samples, RATE_HZ, mass_law=LAW)))
    first_s = result.first_s + compiling.first_s - compiling.warm_s
    return Measurement(first_s, result.warm_s, result.peak_bytes), len(process(Transient(samples, RATE_HZ)).peaks)


def corems(python: str, path: Path) -> tuple[Measurement, int]:
    command = [python, str(Path(__file__).with_name("corems_peer.py")), str(path), str(RATE_HZ), str(LAW.a)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    figures = json.loads(printed.splitlines()[-1])
    count = figures.pop("peak_count")
    return Measurement(**figures), count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log2-samples", type=int, default=22)
    parser.add_argument("--corems-python", metavar="PATH", help="the Python of an environment that has CoreMS")
    options = parser.parse_args()
    sample_count = 2**options.log2_samples
    fft_s = one_fft_s(sample_count)
    print(f"One FFT of {sample_count:,} samples: {1e3 * fft_s:.0f} ms. Memory is in float64 records, above the input.")
    print(f"{'':<44}{'first, s':>9}{'warm, ms':>10}{'FFTs':>8}{'target':>8}{'memory':>8}")

    def show(name: str, result: Measurement, target: str = "") -> None:
        times = f"{result.first_s:>9.2f}{1e3 * result.warm_s:>10.0f}{result.warm_s / fft_s:>8.2f}"
        print(f"{name:<44}{times}{target:>8}{result.peak_bytes / (8 * sample_count):>8.1f}")

    show(f"Synthesize {SYNTHESIS_LINES:,} undamped lines", isolated(synthesis, sample_count, False), "2")
    show("The same, each with its own decay", isolated(synthesis, sample_count, True), "10")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.npy"
        np.save(path, crowded_record(sample_count))
        ours, count = isolated(peak_picking, path)
        show(f"Transient to {count:,} peaks", ours, "1")
        if options.corems_python:
            theirs, count = corems(options.corems_python, path)
            show(f"CoreMS, to {count:,} peaks", theirs)
            print(f"We are {theirs.warm_s / ours.warm_s:.0f} times as fast as CoreMS (target: 30).")
    print(f"A direct NumPy sum of the undamped lines would take {direct_sum_s(sample_count) / fft_s:,.0f} FFTs.")


if __name__ == "__main__":
    main()
