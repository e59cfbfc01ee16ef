"""Running a scenario."""

from dataclasses import asdict, replace
from pathlib import Path

from ftms.formats import open_recording
from ftms.formats.files import PathLike
from ftms.progress import Progress, ignore_progress
from scenarios import output
from scenarios.jobs.results import Results, read_averaged, write_results
from scenarios.schema import Scenario
from scenarios.simulation import simulate
from scenarios.summary import summarize
from scenarios.trial import Trial


def run_scenario(
    scenario: Scenario, out: PathLike, *, report: bool = True, progress: Progress = ignore_progress
) -> Results:
    """Simulate, acquire, process and score, and write the records and results to the folder `out`."""
    with output.staged_results(Path(out)) as stage:
        simulated = simulate(scenario, stage / output.RECORDS, progress)
        # Processing gets the file and the analyst's settings, and nothing else.
        recording = replace(open_recording(stage / output.RECORDS), source=output.RECORDS)
        transient = read_averaged(recording, None, progress)
        progress("Finding peaks", 0)
        trial = Trial(scenario, transient, simulated.truth)
        processed = trial.process()

        progress("Scoring", 0)
        score = trial.score(processed.peaks, processed.threshold_snr)
        summary = {
            "command": "run",
            "settings": scenario.model_dump(mode="json", exclude_none=True),
            **summarize(recording, transient, processed, simulated.warnings),
            "digitizer": {
                **asdict(simulated.acquired),
                "missed_triggers": simulated.missed_triggers,
                "fullest_memory_bytes": simulated.fullest_memory_bytes,
                "elapsed_s": simulated.elapsed_s,
            },
        }
        results = Results(transient, processed, summary, trial.truth, score)
        write_results(stage, results, scenario.description or "Simulated run", report, progress)
    return results
