"""List the built-in scenarios, or print one to edit."""

import argparse

from scenarios.catalog import builtin_scenario_text, builtin_scenarios

NAME = "scenarios"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the scenario to print")


def execute(options: argparse.Namespace) -> None:
    if options.name is not None:
        print(builtin_scenario_text(options.name), end="")
        return
    for name, description in builtin_scenarios().items():
        print(f"{name:<14}{description}")
