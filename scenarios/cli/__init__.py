"""The `ftms` command. Each subcommand imports what it needs only when it runs."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version

from ftms.errors import FtmsError
from scenarios.cli import (
    acquire,
    assign,
    calibrate,
    cell,
    check_device,
    convert,
    drive,
    imitate,
    peptides,
    plan,
    process,
    quantify,
    run,
    scenarios,
    serve,
    simulate,
    study,
    sweep,
    track,
)

_COMMANDS = (
    *(run, simulate, scenarios, sweep, plan, imitate, study),
    *(process, assign, calibrate, quantify, peptides, track, convert),
    *(cell, acquire, drive, serve, check_device),
)
_BAD_INPUT = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows console or pipe may lack a character of a file name or message.
            stream.reconfigure(errors="backslashreplace")
    options = _parse(command_parsers()[0], list(sys.argv[1:] if arguments is None else arguments))
    try:
        return options.execute(options) or 0
    except FtmsError as error:
        return _fail(str(error))
    except BrokenPipeError:
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        return _fail("There is not enough memory. Use a shorter record, fewer ions or fewer zero fills.")
    except KeyboardInterrupt:
        print("ftms: interrupted.", file=sys.stderr)
        return _INTERRUPTED


def command_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """That of `ftms`, and that of each command."""
    parser = argparse.ArgumentParser(
        prog="ftms", description="A digital twin and test bench for Fourier-transform mass spectrometry."
    )
    parser.add_argument("--version", action="version", version=f"ftms-twin {version('ftms-twin')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        subparser = commands.add_parser(command.NAME, help=command.__doc__, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(execute=command.execute)
    return parser, commands.choices


def _parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    """All that follows `--` in `ftms drive` belongs to the program, and must reach it untouched."""
    if arguments[:1] != [drive.NAME]:
        return parser.parse_args(arguments)
    split = arguments.index("--") if "--" in arguments else len(arguments)
    options, stray = parser.parse_known_args(arguments[:split], argparse.Namespace(program=arguments[split + 1 :]))
    if stray:
        parser.error(f"unrecognized arguments: {' '.join(stray)}. The program and its own arguments go after --.")
    return options


def _fail(message: str) -> int:
    print(f"ftms: error: {message}", file=sys.stderr)
    return _BAD_INPUT
