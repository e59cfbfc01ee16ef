"""Run a Python niscope program, unchanged, against the twin."""

import argparse
import sys
from pathlib import Path

from scenarios.cli import options as shared
from scenarios.cli.console import print_warnings
from scenarios.report.timeline import verdict

NAME = "drive"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SCENARIO [options] -- COMMAND..."
    parser.epilog = "Example: ftms drive mrfa --strict -- python my_driver.py --its-own-option"
    shared.add_scenario_options(parser)
    add_twin_options(parser, "virtual")
    parser.add_argument(
        "--strict", action="store_true", help="exit with 1 if the program succeeds but overflows, skips or repeats"
    )


def add_twin_options(parser: argparse.ArgumentParser, clock: str) -> None:
    add = parser.add_argument
    add(
        "--clock",
        choices=["virtual", "wall"],
        default=clock,
        help=f"virtual repeats exactly; wall also counts all real time between calls (default: {clock})",
    )
    add("--out", type=Path, metavar="DIR", help="write summary.json and report.html here at the end")
    add("--no-report", action="store_true", help="do not write report.html")


def execute(options: argparse.Namespace) -> int:
    from scenarios.acquisition import drive_program

    scenario = shared.chosen_scenario(options)
    summary = drive_program(scenario, options.program, options.out, clock=options.clock, report=not options.no_report)
    print_warnings(summary["warnings"])
    if options.out is not None:
        print(
            f"ftms: {verdict(summary['timing'])} Wrote {', '.join(summary['files'])} in {options.out}", file=sys.stderr
        )
    faultless = summary["sessions"] and not summary["findings"] and summary["timing"]["keeps_up"]
    return summary["exit_status"] or int(options.strict and not faultless)
