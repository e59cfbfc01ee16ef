"""Options for reading a user's file, which `process` and `convert` share."""

import argparse
from pathlib import Path
from typing import Any

from ftms.errors import InputError

KINDS = "a Bruker .d folder, or a MIDAS, ICR-2LS, TDMS, .npy, text, ftms-twin HDF5 or mzML file"


def add_input_options(parser: argparse.ArgumentParser, calibrants: bool = True) -> None:
    add = parser.add_argument
    add("--sample-rate", type=float, metavar="HZ", help="needed where the file has none; overrides a stored rate")
    add("--field-tesla", type=float, metavar="B", help="use the mass law of an ideal ICR cell in this field")
    add("--channel", type=int, metavar="N", help="of a file with several, counting from 0 (default: 0)")
    add("--scans", type=int, nargs=2, metavar=("FIRST", "LAST"), help="use only these, counting from 0")
    if calibrants:
        add("--calibrants", type=Path, metavar="FILE", help="known m/z values, or a built-in set")


def input_choices(options: argparse.Namespace) -> dict[str, Any]:
    if options.scans and options.scans[0] > options.scans[1]:
        raise InputError("--scans takes the first scan and then the last. Swap them.")
    return {
        "sample_rate_hz": options.sample_rate,
        "field_t": options.field_tesla,
        "channel": options.channel,
        "scans": options.scans and range(options.scans[0], options.scans[1] + 1),
        **({"calibrants": options.calibrants} if "calibrants" in options else {}),
    }
