"""Times blind calibration and assignment beside CoreMS's assignment, and against the length of the list."""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import measure

from ftms import PeakList
from ftms.formats.peak_lists import read_peak_list
from processing.assignment.assign import assign_formulas
from twin.samples.mixtures import Mixture, mixture_ions

COUNTS = (20_000, 200_000)


def cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def beside_corems(path: Path, corems_python: Path | None) -> None:
    peaks = read_peak_list(path).peaks
    ours, ours_cpu_s = (
        measure(lambda: assign_formulas(peaks)),
        min(cpu_s(lambda: assign_formulas(peaks)) for _ in range(3)),
    )
    assignment, reading_s = assign_formulas(peaks), measure(lambda: read_peak_list(path), 2).warm_s
    print(
        f"{path.name}: first {ours.first_s:.2f} s, warm {ours.warm_s:.2f} s, CPU {ours_cpu_s:.2f} s, "
        f"{ours.peak_bytes / 1e6:.0f} MB; reading {reading_s:.2f} s; "
        f"{np.sum(assignment.formulas.ion_formula != ''):,} labelled"
    )
    if corems_python is None:
        return
    with tempfile.TemporaryDirectory() as folder:
        calibrated = Path(folder, "peaks.npy")
        np.save(calibrated, [assignment.peaks.mz, peaks.amplitude, peaks.resolving_power, peaks.snr])
        script = Path(__file__).resolve().with_name("corems_assignment_peer.py")
        command = [corems_python, script, calibrated, Path(folder, "formulas.sqlite")]
        peer = json.loads(subprocess.run(command, capture_output=True, check=True, cwd=folder).stdout.splitlines()[-1])
    print(
        f"CoreMS: first {peer['first_s']:.0f} s ({peer['first_s'] / ours.first_s:.0f} times ours), warm "
        f"{peer['warm_s']:.0f} s ({peer['warm_s'] / ours.warm_s:.0f} times), CPU {peer['warm_cpu_s']:.0f} s "
        f"({peer['warm_cpu_s'] / ours_cpu_s:.0f} times); {peer['labelled']:,} labelled"
    )


def scaling() -> None:
    """The twin's organic matter, 3 ppm off. The longer list reaches down to weaker ions."""
    times_s = []
    for count in COUNTS:
        rng = np.random.default_rng(0)
        ions = mixture_ions(Mixture(kind="organic-matter", ion_count=count), -1, rng)
        peaks = PeakList(np.full(count, np.nan), ions.abundance, mz=ions.mz * (1 + 3e-6 + rng.normal(0, 5e-8, count)))
        result = measure(lambda peaks=peaks: assign_formulas(peaks), 2)
        times_s.append(result.warm_s)
        right = np.mean(assign_formulas(peaks).formulas.ion_formula == ions.ion_formula)
        print(
            f"{count:,} peaks: {result.warm_s:.2f} s, {result.peak_bytes / 1e6:.0f} MB, {right:.1%} get their formula"
        )
    print(f"Ten times the peaks take {times_s[1] / times_s[0]:.1f} times as long.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peak-list", type=Path, help="SRFA.pks, from CoreMS's test data")
    parser.add_argument("--corems-python", type=Path, help="the Python of an environment with CoreMS")
    options = parser.parse_args()
    if options.peak_list:
        beside_corems(options.peak_list, options.corems_python)
    scaling()
