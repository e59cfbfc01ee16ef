"""Options for calibration, which `process` and `run` share."""

import argparse

KEYS = ("calibrant_search_ppm",)


def add_mass_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("masses").add_argument
    add("--calibrant-search-ppm", type=float, metavar="PPM", help="how far off calibrants may be (default: 100)")
