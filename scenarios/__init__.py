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
    from scenarios.jobs.assign import assign_file, calibrate_files
    from scenarios.jobs.batch import process_files
    from scenarios.jobs.convert import convert_file
    from scenarios.jobs.imitate import imitate_file
    from scenarios.jobs.inputs import Reading
    from scenarios.jobs.peptides import peptides_file
    from scenarios.jobs.plan import plan_record
    from scenarios.jobs.process import process_file
    from scenarios.jobs.quantify import quantify_file
    from scenarios.jobs.results import Results
    from scenarios.jobs.run import run_scenario
    from scenarios.jobs.scans import process_scans
    from scenarios.jobs.study import run_studies
    from scenarios.jobs.sweep import sweep_scenario
    from scenarios.jobs.track import track_file
    from scenarios.loading import change_scenario, load_scenario, scenario_text
    from scenarios.planning.goal import Goal
    from scenarios.schema import Scenario
    from scenarios.scoring.score import Score, score_peaks
    from scenarios.simulation import Simulated, simulate
    from scenarios.trial import Trial, make_trial

__all__ = [
    "DesignFile",
    "Goal",
    "Reading",
    "Results",
    "Scenario",
    "Score",
    "Simulated",
    "Trial",
    "acquire_records",
    "assign_file",
    "builtin_scenario_text",
    "builtin_scenarios",
    "calibrate_files",
    "change_scenario",
    "check_device",
    "convert_file",
    "drive_program",
    "evaluate_design",
    "imitate_file",
    "load_design",
    "load_scenario",
    "make_trial",
    "optimize_design",
    "peptides_file",
    "plan_record",
    "process_file",
    "process_files",
    "process_scans",
    "quantify_file",
    "report_designs",
    "run_scenario",
    "run_studies",
    "scenario_text",
    "score_peaks",
    "simulate",
    "sweep_scenario",
    "track_file",
]

__getattr__ = lazy_exports(
    __name__,
    "catalog",
    "schema",
    "loading",
    "jobs.inputs",
    "simulation",
    "scoring.score",
    "trial",
    "jobs.results",
    "jobs.process",
    "jobs.scans",
    "jobs.batch",
    "jobs.assign",
    "jobs.convert",
    "jobs.track",
    "jobs.quantify",
    "jobs.peptides",
    "jobs.imitate",
    "jobs.run",
    "planning.goal",
    "jobs.plan",
    "jobs.sweep",
    "jobs.study",
    "cells.design_file",
    "cells.evaluation",
    "cells.optimization",
    "cells.job",
    "acquisition",
)
