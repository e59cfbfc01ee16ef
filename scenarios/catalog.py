"""The built-in scenarios."""

import tomllib
from pathlib import Path

from ftms.errors import InputError, suggest

_LIBRARY = Path(__file__).with_name("library")


def builtin_scenarios() -> dict[str, str]:
    """Each built-in scenario's name and description."""
    paths = sorted(_LIBRARY.glob("*.toml"))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["description"] for path in paths}


def builtin_scenario_text(name: str) -> str:
    """The commented TOML, to copy and edit."""
    if name not in (names := builtin_scenarios()):
        raise InputError(f"There is no built-in scenario {name!r}. {suggest(name, names)}")
    return (_LIBRARY / f"{name}.toml").read_text(encoding="utf-8")
