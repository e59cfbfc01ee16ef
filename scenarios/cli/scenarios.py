"""List the built-in scenarios, or print one to edit."""

import argparse

from scenarios.catalog import builtin_scenario_text, builtin_scenarios

NAME = "scenarios"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("name", nargs="?", metavar="NAME", help="the scenario to print")
    choice.add_argument("--keys", action="store_true", help="list every key, with its default and meaning")


def execute(options: argparse.Namespace) -> None:
    if options.keys:
        from scenarios.schema import Scenario

        for key, default, meaning in Scenario.describe_keys():
            print(f"{key}{' = ' * bool(default)}{default}\n    {meaning}")
    elif options.name is not None:
        print(builtin_scenario_text(options.name), end="")
    else:
        for name, description in builtin_scenarios().items():
            print(f"{name:<14}{description}")
