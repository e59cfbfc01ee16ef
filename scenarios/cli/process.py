"""Turn a recorded transient into peaks and masses."""

import argparse
from pathlib import Path

from ftms.errors import InputError
from scenarios.cli import options as shared
from scenarios.cli.console import print_results, showing_progress

NAME = "process"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a Bruker .d folder, or an ICR-2LS, .npy or ftms-twin HDF5 file")
    add("--sample-rate", type=float, metavar="HZ", help="needed for .npy; overrides the rate in other files")
    add("--field-tesla", type=float, metavar="B", help="use the mass law of an ideal ICR cell in this field")
    add("--channel", type=int, choices=[0, 1], help="of a two-channel record (default: 0)")
    add("--scans", type=int, nargs=2, metavar=("FIRST", "LAST"), help="average only these, counting from 0")
    add("--calibrants", type=Path, metavar="FILE", help="known m/z values, or a built-in set")
    shared.add_folder_options(parser)
    shared.add_processing_options(parser)


def execute(options: argparse.Namespace) -> None:
    if options.scans and options.scans[0] > options.scans[1]:
        raise InputError("--scans takes the first scan and then the last. Swap them.")
    with showing_progress() as progress:
        from processing import ProcessingSettings
        from scenarios.jobs.process import process_file

        results = process_file(
            options.input,
            options.out,
            ProcessingSettings.parse(shared.processing_choices(options), "On the command line"),
            sample_rate_hz=options.sample_rate,
            field_t=options.field_tesla,
            channel=options.channel,
            scans=options.scans and range(options.scans[0], options.scans[1] + 1),
            calibrants=options.calibrants,
            report=not options.no_report,
            progress=progress,
        )
    print_results(results, options.out)
