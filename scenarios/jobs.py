"""The two jobs that fill a folder with results: processing a file, and running a scenario."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ftms.errors import InputError
from ftms.formats import Calibrants, open_recording, read_calibrants, write_peaks
from ftms.formats.files import PathLike, sha256_of
from ftms.formats.tables import write_table
from ftms.mass_laws import LedfordLaw
from ftms.progress import Progress, ignore_progress
from ftms.transient import Recording, Transient
from processing import Processed, ProcessingSettings, average_scans, process
from processing.pipeline import checked_band_hz
from scenarios import output
from scenarios.report.page import render_report
from scenarios.schema import Scenario
from scenarios.scoring.score import Score, score_peaks
from scenarios.simulation import simulate
from scenarios.summary import summarize
from twin import Truth


@dataclass(frozen=True, eq=False)
class Results:
    """What was written to the folder. `truth` and `score` are None unless a scenario was run."""

    transient: Transient
    processed: Processed
    summary: dict[str, Any]
    truth: Truth | None = None
    score: Score | None = None


def process_file(
    path: PathLike,
    out: PathLike,
    settings: ProcessingSettings | None = None,
    *,
    sample_rate_hz: float | None = None,
    field_t: float | None = None,
    channel: int | None = None,
    scans: Sequence[int] | None = None,
    calibrants: PathLike | None = None,
    report: bool = True,
    progress: Progress = ignore_progress,
) -> Results:
    """Average a file's `scans` (all by default), process them, and write the results to the folder `out`.

    `field_t` replaces the file's mass law with that of an ideal ICR cell in this field.
    """
    settings = settings or ProcessingSettings()
    if field_t is not None and not 0 < field_t < math.inf:
        raise InputError(f"The magnetic field must be a positive number of teslas, but is {field_t}.")
    recording = open_recording(path, sample_rate_hz, channel)
    known = None if calibrants is None else read_calibrants(calibrants)
    inputs = [*recording.files, *([] if calibrants is None else [Path(calibrants)])]
    with output.staged_results(Path(out), inputs) as stage:
        transient = _average(recording, scans, progress)
        if field_t is not None:
            transient = replace(transient, mass_law=LedfordLaw.for_field(field_t))
        progress("Finding peaks", 0)
        try:
            processed = process(transient, settings, known)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        choices = {
            "processing": settings.model_dump(mode="json"),
            "sample_rate_hz": sample_rate_hz,
            "field_t": field_t,
            "channel": channel,
            "scans": None if scans is None else list(scans),
            "calibrants": calibrants and {"source": str(calibrants), "sha256": sha256_of(Path(calibrants))},
        }
        summary = {"command": "process", "settings": choices, **summarize(recording, transient, processed)}
        results = Results(transient, processed, summary)
        _write(stage, results, Path(path).resolve().name, report, progress)
    return results


def run_scenario(
    scenario: Scenario, out: PathLike, *, report: bool = True, progress: Progress = ignore_progress
) -> Results:
    """Simulate, acquire, process and score, and write the records and results to the folder `out`."""
    with output.staged_results(Path(out)) as stage:
        simulated = simulate(scenario, stage / output.RECORDS, progress)
        # Processing gets the file and the analyst's settings, and nothing else.
        recording = replace(open_recording(stage / output.RECORDS), source=output.RECORDS)
        transient = _average(recording, None, progress)
        progress("Finding peaks", 0)
        settings = scenario.processing
        known = Calibrants(np.array(settings.calibrants_mz)) if settings.calibrants_mz else None
        processed = process(transient, settings, known)

        progress("Scoring", 0)
        band_hz = checked_band_hz(settings, transient)
        truth = simulated.truth
        score = score_peaks(processed.peaks, truth, transient, settings.window, processed.threshold_snr, band_hz)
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
        results = Results(transient, processed, summary, truth, score)
        _write(stage, results, scenario.description or "Simulated run", report, progress)
    return results


def _average(recording: Recording, scans: Sequence[int] | None, progress: Progress) -> Transient:
    chosen = range(len(recording)) if scans is None else scans
    if any(not 0 <= scan < len(recording) for scan in chosen):
        raise InputError(f"{recording.source} has only scans 0 to {len(recording) - 1}. Choose among those.")

    def read() -> Iterator[Transient]:
        for done, scan in enumerate(chosen):
            progress("Reading scans", done / len(chosen))
            yield recording[scan]

    return average_scans(read())


def _write(stage: Path, results: Results, title: str, report: bool, progress: Progress) -> None:
    progress("Writing results", 0)
    write_peaks(stage / output.PEAKS, results.processed.peaks)
    if results.truth and results.score:
        lines = results.truth.main_lines.columns()
        line_columns = {name: lines[name] for name in ("frequency_hz", "amplitude", "phase_rad", "decay_s")}
        columns = {**results.truth.ions.columns(), **line_columns, **results.score.outcomes.columns()}
        write_table(stage / output.TRUTH, columns)
        output.write_json(stage / output.SCORE, results.score.figures)
    if report:
        page = render_report(title, results.transient, results.processed, results.summary, results.truth, results.score)
        (stage / output.REPORT).write_text(page, encoding="utf-8", errors="replace")
    output.write_summary(stage, results.summary)
