"""The points of a sweep."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ftms.errors import InputError
from ftms.limits import require_at_most
from scenarios.documents import parse_override
from scenarios.loading import change_scenario
from scenarios.schema import Scenario

MAX_POINTS = 100_000
MAX_RUNS = 2_000_000
CELL_KEYS = ("cell", "cell.design")

_RANGE = re.compile(r"([^:,\s]+):([^:,\s]+):(\d{1,18})(:log)?")


class Grid:
    """The last key changes fastest. Repeat `n` of every point has the scenario's seed plus `n`."""

    def __init__(self, base: Scenario, vary: Mapping[str, Iterable[Any]], repeats: int) -> None:
        self.base, self.repeats = base, repeats
        self.axes = {key: _listed(key, values) for key, values in vary.items()}
        self.shape = tuple(map(len, self.axes.values()))
        if repeats < 1:
            raise InputError(f"A sweep needs at least one repeat, not {repeats}.")
        if "seed" in self.axes and repeats > 1:
            raise InputError("Repeats already count the seed upward. Vary the seed or give --repeats, but not both.")
        self.point_count = math.prod(self.shape)
        require_at_most(self.point_count, MAX_POINTS, "points of the grid", "Vary fewer values, or split the sweep.")
        self.run_count = self.point_count * repeats
        require_at_most(self.run_count, MAX_RUNS, "runs", "Lower --repeats, or split the sweep by --seed.")

    def values(self, point: int) -> dict[str, Any]:
        places = np.unravel_index(point, self.shape) if self.shape else ()
        return {key: values[place] for (key, values), place in zip(self.axes.items(), places, strict=True)}

    def label(self, point: int) -> str:
        return ", ".join(f"{key}={value_text(value)}" for key, value in self.values(point).items()) or "the scenario"

    def scenario(self, point: int) -> Scenario:
        """Another design replaces the cell whole, so it goes in before any change to it."""
        changes = sorted(self.values(point).items(), key=lambda change: change[0] not in CELL_KEYS)
        return change_scenario(self.base, dict(changes), self.label(point))

    def column(self, key: str) -> np.ndarray:
        """The values of a key: numbers if all of them are, and otherwise text."""
        values = self.axes[key]
        if all(type(value) in (int, float) and abs(value) < 2**53 for value in values):
            return np.array(values, float)
        return np.array([value_text(value) for value in values])


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def parse_vary(text: str) -> tuple[str, list[Any]]:
    """Split `section.key=a,b,c`. `first:last:count` stands for even steps, and with `:log` for even ratios.

    >>> parse_vary("processing.window=hann, none"), parse_vary("sample.mz=[500],[500, 501]")
    (('processing.window', ['hann', 'none']), ('sample.mz', [[500], [500, 501]]))
    >>> parse_vary("magnet.field_t=7:21:3")[1], parse_vary("sample.total_charges=1e3:1e5:3:log")[1]
    ([7.0, 14.0, 21.0], [1000.0, 10000.0, 100000.0])
    """
    key, equals, listed = (part.strip() for part in text.partition("="))
    if not (equals and listed):
        raise InputError(f"--vary {text} has no values. Write it as section.key=a,b,c.")
    if steps := _RANGE.fullmatch(listed):
        return key, _steps(text, steps)
    try:
        return key, tomllib.loads(f"values = [{listed}]")["values"]
    except (ValueError, RecursionError):
        return key, [parse_override(f"{key}={word}")[1] for word in listed.split(",") if word.strip()]


def _steps(text: str, steps: re.Match[str]) -> list[float]:
    require_at_most(int(steps[3]), MAX_POINTS, "points of the grid", "Vary fewer values, or split the sweep.")
    try:
        first, last = float(steps[1]), float(steps[2])
    except ValueError:
        first = last = math.nan
    if not math.isfinite(last - first) or (steps[4] and min(first, last) <= 0):
        raise InputError(f"--vary {text} needs numbers in first:last:count, and positive ones for :log.")
    spaced = (np.geomspace if steps[4] else np.linspace)(first, last, int(steps[3]))
    return [float(f"{value:.12g}") for value in spaced]


def _listed(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key} needs a list of values to vary over, but has {values!r}.")
    plain = (value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values)
    distinct = list({value_text(value): value for value in plain}.values())
    if not distinct:
        raise InputError(f"{key} has no values to vary over. Give at least one.")
    return distinct
