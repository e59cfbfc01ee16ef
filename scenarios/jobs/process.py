"""Processing a recorded file."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ftms.errors import InputError
from ftms.formats import open_recording, read_calibrants
from ftms.formats.files import PathLike
from ftms.mass_laws import LedfordLaw
from ftms.progress import Progress, ignore_progress
from processing import ProcessingSettings, process
from scenarios import output
from scenarios.jobs.masses import describe_mass_inputs, mass_inputs
from scenarios.jobs.results import Results, read_averaged, write_results
from scenarios.summary import summarize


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
    inputs = [*recording.files, *mass_inputs(settings, calibrants)]
    with output.staged_results(Path(out), inputs) as stage:
        transient = read_averaged(recording, scans, progress, settings)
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
            **describe_mass_inputs(settings, calibrants),
        }
        summary = {"command": "process", "settings": choices, **summarize(recording, transient, processed)}
        results = Results(transient, processed, summary)
        write_results(stage, results, Path(path).resolve().name, report, progress)
    return results
