"""The `ftms` command. Each subcommand imports what it needs only when it runs."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version

from ftms.errors import FtmsError
from scenarios.cli import process, run, scenarios, simulate

_BAD_INPUT = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows console or pipe may lack a character of a file name or message.
            stream.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="ftms", description="A digital twin and test bench for Fourier-transform mass spectrometry."
    )
    parser.add_argument("--version", action="version", version=f"ftms-twin {version('ftms-twin')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (run, simulate, scenarios, process):
        subparser = commands.add_parser(command.NAME, help=command.__doc__, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(execute=command.execute)
    options = parser.parse_args(arguments)
    try:
        options.execute(options)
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
    return 0


def _fail(message: str) -> int:
    print(f"ftms: error: {message}", file=sys.stderr)
    return _BAD_INPUT
