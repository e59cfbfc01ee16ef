"""The bench: it runs the twin, the hardware model and the processing, and scores the result against the truth."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from scenarios.catalog import builtin_scenario_text, builtin_scenarios
    from scenarios.jobs import Results, process_file, run_scenario
    from scenarios.loading import load_scenario
    from scenarios.schema import Scenario
    from scenarios.scoring.score import Score, score_peaks
    from scenarios.simulation import Simulated, simulate

__all__ = [
    "Results",
    "Scenario",
    "Score",
    "Simulated",
    "builtin_scenario_text",
    "builtin_scenarios",
    "load_scenario",
    "process_file",
    "run_scenario",
    "score_peaks",
    "simulate",
]

__getattr__ = lazy_exports(__name__, "catalog", "loading", "simulation", "scoring.score", "jobs")
