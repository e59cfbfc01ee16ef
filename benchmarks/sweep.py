"""A sweep of 1,000 small runs against the bare loop over the same runs, on one worker, on two, and on Dask.

Each is a fresh command, so start-up, the journal, the tables and the report all count. The loop writes nothing.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from distributed import LocalCluster

POINTS, REPEATS = 10, int(sys.argv[1]) // 10 if sys.argv[1:] else 100
FIELDS_T = list(range(7, 7 + POINTS))
SCENARIO = """
[sample]
mz = [500, 600, 700]
[acquisition]
duration_s = 0.008192
"""
LOOP = f"""
import os
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
from scenarios import load_scenario
from scenarios.trial import make_trial
for field_t in {FIELDS_T}:
    scenario = load_scenario("small.toml", {{"magnet.field_t": field_t}})
    for seed in range({REPEATS}):
        trial = make_trial(scenario.model_copy(update={{"seed": seed}}))
        trial.score(trial.process().peaks)
"""
SWEEP = ["-m", "scenarios", "sweep", "small.toml", "--restart", "--repeats", str(REPEATS)]
SWEEP += ["--vary", f"magnet.field_t={','.join(map(str, FIELDS_T))}"]


def seconds(folder: str, *arguments: str) -> float:
    start_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start_s


if __name__ == "__main__":
    runs = POINTS * REPEATS
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(SCENARIO, encoding="utf-8")
        seconds(folder, "-m", "scenarios", "run", "small.toml", "--no-report", "--out", "warm")
        loop_s = seconds(folder, "-c", LOOP)
        print(f"Bare loop    {loop_s:6.1f} s   {1e3 * loop_s / runs:.1f} ms for each of {runs:,} runs")
        one_s = seconds(folder, *SWEEP, "--workers", "1")
        print(f"One worker   {one_s:6.1f} s   {one_s / loop_s:.2f} times the loop (target: at most 1.2)")
        two_s = seconds(folder, *SWEEP, "--workers", "2")
        print(f"Two workers  {two_s:6.1f} s   a gain of {one_s / two_s:.2f} (target: at least 1.6)")
        on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster:
            dask_s = seconds(folder, *SWEEP, "--scheduler", cluster.scheduler_address)
        print(f"Dask, two    {dask_s:6.1f} s   a gain of {one_s / dask_s:.2f}")
        sizes = {name: Path(folder, "out", name).stat().st_size / runs for name in ("journal.jsonl", "results.csv")}
        print(
            f"Each run adds {sizes['journal.jsonl'] / 3:.0f} bytes of journal and {sizes['results.csv']:.0f} of table"
        )
