"""A sweep of 1,000 small runs against the bare loop over the same runs, on one worker, on two, and on Dask.

Each is a fresh command, so start-up, the journal, the tables and the report all count. The loop writes nothing.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from distributed import LocalCluster

POINTS, REPEATS = 10, int(sys.argv[1]) // 10 if sys.argv[1:] else 100
RUNS = POINTS * REPEATS
FIELDS_T = [str(field_t) for field_t in range(7, 7 + POINTS)]
SCENARIO = """
[sample]
mz = [500, 600, 700]
[acquisition]
duration_s = 0.008192
"""
LOOP = f"""
import os, sys
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
from scenarios import load_scenario
from scenarios.trial import make_trial
for field_t in map(int, sys.argv[1:]):
    scenario = load_scenario("small.toml", {{"magnet.field_t": field_t}})
    for seed in range({REPEATS}):
        trial = make_trial(scenario.model_copy(update={{"seed": seed}}))
        trial.score(trial.process().peaks)
"""
SWEEP = ["-m", "scenarios", "sweep", "small.toml", "--restart", "--repeats", str(REPEATS)]
SWEEP += ["--vary", f"magnet.field_t={','.join(FIELDS_T)}"]


def processor_s() -> float:
    """Of this process and of all that it started, living or not."""
    processes = psutil.Process(), *psutil.Process().children(recursive=True)
    return sum(sum(process.cpu_times()[:4]) for process in processes)


def seconds(folder: str, label: str, *commands: list[str]) -> float:
    """The commands run side by side."""
    start_s, start_processor_s = time.perf_counter(), processor_s()
    started = [subprocess.Popen([sys.executable, *each], cwd=folder, stdout=subprocess.DEVNULL) for each in commands]
    if any(process.wait() for process in started):
        sys.exit(f"{label} failed.")
    elapsed_s, each_ms = time.perf_counter() - start_s, 1e3 * (processor_s() - start_processor_s) / RUNS
    print(f"{label:<13}{elapsed_s:6.1f} s, and {each_ms:.1f} ms of processor time for each run", flush=True)
    return elapsed_s


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(SCENARIO, encoding="utf-8")
        subprocess.run([sys.executable, "-m", "scenarios", "run", "small.toml"], cwd=folder, capture_output=True)
        loop_s = seconds(folder, "Bare loop", ["-c", LOOP, *FIELDS_T])
        halves_s = seconds(folder, "Two loops", ["-c", LOOP, *FIELDS_T[::2]], ["-c", LOOP, *FIELDS_T[1::2]])
        one_s = seconds(folder, "One worker", [*SWEEP, "--workers", "1"])
        sizes = [Path(folder, "out", name).stat().st_size / RUNS for name in ("journal.jsonl", "results.csv")]
        two_s = seconds(folder, "Two workers", [*SWEEP, "--workers", "2"])
        on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster:
            dask_s = seconds(folder, "Dask, two", [*SWEEP, "--scheduler", cluster.scheduler_address])
    print(f"One worker takes {one_s / loop_s:.2f} times the loop (target: at most 1.2).")
    print(f"Two gain {one_s / two_s:.2f} times (target: at least 1.6), and two on Dask {one_s / dask_s:.2f}.")
    print(f"Two bare loops of half the runs gain {loop_s / halves_s:.2f}, which is what this machine allows.")
    print(f"Each run adds {sizes[0]:.0f} bytes of journal and {sizes[1]:.0f} of table.")
