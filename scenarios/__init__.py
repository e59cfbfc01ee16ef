"""The bench: it runs the twin, the hardware model and the processing, and scores the result against the truth."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from scenarios.acquisition import acquire_records, check_device, drive_program
    from scenarios.catalog import builtin_scenario_text, builtin_scenarios
    from scenarios.cells.design_file import DesignFile, load_design
    from scenarios.cells.evaluation import evaluate_design
    from scenarios.cells.job import report_designs
    from scenarios.cells.optimization import optimize_design
    from scenarios.jobs.process import process_file
    from scenarios.jobs.results import Results
    from scenarios.jobs.run import run_scenario
    from scenarios.loading import load_scenario
    from scenarios.schema import Scenario
    from scenarios.scoring.score import Score, score_peaks
    from scenarios.simulation import Simulated, simulate

__all__ = [
    "DesignFile",
    "Results",
    "Scenario",
    "Score",
    "Simulated",
    "acquire_records",
    "builtin_scenario_text",
    "builtin_scenarios",
    "check_device",
    "drive_program",
    "evaluate_design",
    "load_design",
    "load_scenario",
    "optimize_design",
    "process_file",
    "report_designs",
    "run_scenario",
    "score_peaks",
    "simulate",
]

__getattr__ = lazy_exports(
    __name__,
    "catalog",
    "loading",
    "simulation",
    "scoring.score",
    "jobs.process",
    "jobs.run",
    "cells.job",
    "acquisition",
)
