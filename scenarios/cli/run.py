"""Simulate, acquire, process and score a scenario, and write a report."""

import argparse

from scenarios.cli import options as shared
from scenarios.cli.console import print_results, showing_progress

NAME = "run"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario_options(parser)
    shared.add_folder_options(parser)
    shared.add_processing_options(parser)


def execute(options: argparse.Namespace) -> None:
    with showing_progress() as progress:
        from scenarios.jobs.run import run_scenario

        scenario = shared.chosen_scenario(options)
        results = run_scenario(scenario, options.out, report=not options.no_report, progress=progress)
    print_results(results, options.out)
