"""Varying a design's free parameters toward a goal."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ftms.arrays import Floats
from ftms.errors import InputError, suggest
from ftms.progress import Progress, ignore_progress
from scenarios.cells.design_file import DesignFile
from scenarios.cells.evaluation import HIGHEST_ORDER, harmonics
from scenarios.documents import set_key
from twin.traps import make_trap
from twin.traps.icr import IcrTrap
from twin.traps.orbitrap import OrbitrapTrap

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_GOAL = re.compile(r"(max|maximi[sz]e|strongest|min|minimi[sz]e|least|weakest)(?:harmonic|h)?(.+?)(?:harmonic)?")
_EVALUATIONS_EACH = 80
_FIRST_STEP = 0.1

_Measure = Callable[[IcrTrap | OrbitrapTrap], float]


@dataclass(frozen=True)
class Optimized:
    """`changes` are the new values by key, as `load_design` takes them. `before` and `after` are the goal's measure."""

    design: DesignFile
    changes: dict[str, float]
    measure: str
    before: float
    after: float
    evaluations: int
    warnings: tuple[str, ...]


def optimize_design(design: DesignFile, goal: str, progress: Progress = ignore_progress) -> Optimized:
    """Search downhill from the design (Nelder and Mead), at a fixed orbit.

    `goal` is `max-harmonic-N`, `min-harmonic-N` or `min-anharmonicity`. If nothing is marked free, the widths of the
    detection electrodes vary together.
    """
    name, sign, measure = _parse_goal(goal)
    values = design.model_dump(mode="json", exclude_none=True, exclude={"orbit", "free"})
    values["orbit"] = design.orbit.model_dump(exclude_unset=True, exclude_none=True)
    free = design.free or {"detect.width_deg": (1.0, 360.0 / max(len(design.cell.detect), 1))}
    keys, starts = zip(*(_expand(values["cell"], key, bounds) for key, bounds in free.items()), strict=True)
    low, high = np.array(list(free.values())).T
    first = make_trap(design.cell, design.magnet, design.orbit, HIGHEST_ORDER)
    orbit = (
        design.orbit.model_copy(update={"radius_mm": round(1e3 * first.usual_size_m, 9)})
        if isinstance(first, IcrTrap)
        else design.orbit
    )
    most = _EVALUATIONS_EACH * len(free)
    costs: list[float] = []
    obstacles: list[tuple[Floats, str]] = []

    def changes_at(place: Floats) -> dict[str, float]:
        chosen = (low + place * (high - low)).tolist()
        return {key: float(f"{value:.9g}") for group, value in zip(keys, chosen, strict=True) for key in group}

    def design_at(place: Floats) -> DesignFile:
        for key, value in changes_at(place).items():
            set_key(values, key, value)
        return DesignFile.parse({**values, "free": design.free}, "A trial design")

    def cost(place: Floats) -> float:
        progress("Optimizing", len(costs) / most)
        try:
            trap = make_trap(design_at(place).cell, design.magnet, orbit, HIGHEST_ORDER)
            if isinstance(trap, IcrTrap) and 1e3 * trap.usual_size_m >= trap.cell.design.clear_radius_mm:
                raise InputError("The orbit is outside the cell.")
            costs.append(sign * measure(trap))
        except InputError as error:
            obstacles.append((place.copy(), str(error)))
            costs.append(1e30)
        return costs[-1]

    start = (np.array(starts) - low) / (high - low)
    steps = np.diag(np.where(start + _FIRST_STEP <= 1, _FIRST_STEP, -_FIRST_STEP))
    options = {"initial_simplex": [start, *(start + steps)], "xatol": 1e-5, "fatol": math.inf, "maxfev": most}
    result = minimize(cost, start, method="Nelder-Mead", bounds=[(0, 1)] * len(free), options=options)
    if result.fun >= 1e30:
        raise InputError(f"No design within the free ranges can be judged. {obstacles[0][1]}")
    warnings = [
        f"{key} ended at the edge of its range."
        for key, at in zip(free, result.x, strict=True)
        if min(at, 1 - at) < 1e-4
    ]
    warnings += [
        f"The search was stopped by this. {why}" for at, why in obstacles[-1:] if np.allclose(at, result.x, atol=1e-3)
    ]
    if not result.success:
        warnings.append(f"The search had not settled after {most} designs. Optimize the new design again.")
    if not design.free:
        warnings.append("The design has no [free] section, so the detection electrodes' widths were varied together.")
    best = design_at(result.x).model_copy(update={"orbit": orbit})
    changes = changes_at(result.x) | ({"orbit.radius_mm": orbit.radius_mm} if orbit.radius_mm else {})
    return Optimized(best, changes, name, measure(first), sign * float(result.fun), len(costs), tuple(warnings))


def _parse_goal(goal: str) -> tuple[str, int, _Measure]:
    """What is measured, −1 if more is better, and how to measure it."""
    match = _GOAL.fullmatch(re.sub(r"[\W_]", "", goal.lower()))
    subject = re.sub(r"(?<=\d)(st|nd|rd|th)$", "", match[2]) if match else ""
    is_least = bool(match) and goal.lower().lstrip().startswith(("min", "least", "weakest"))
    if subject == "anharmonicity" and is_least:
        return "|C4/C2|", 1, _anharmonicity
    order = _ORDINALS.index(subject) + 1 if subject in _ORDINALS else int(subject) if subject.isdecimal() else 0
    if not 1 <= order <= HIGHEST_ORDER:
        raise InputError(
            f"Unknown goal {goal!r}. Give max-harmonic-N or min-harmonic-N, with N from 1 to {HIGHEST_ORDER}, or "
            "min-anharmonicity."
        )
    if not is_least:
        return f"harmonic {order}", -1, lambda trap: float(harmonics(trap)[0, order - 1])

    def relative(trap: IcrTrap | OrbitrapTrap) -> float:
        """Narrow electrodes would weaken every harmonic, which is no gain."""
        sizes = harmonics(trap)[0]
        return float(sizes[order - 1] / max(np.delete(sizes, order - 1).max(), 1e-300))

    return f"harmonic {order} over the strongest other", 1, relative


def _anharmonicity(trap: IcrTrap | OrbitrapTrap) -> float:
    if isinstance(trap, OrbitrapTrap):
        return 0.0
    c2, c4 = trap.cell.well_coefficients[[2, 4]]
    if c2 == 0:
        raise InputError("The cell is too long to have a well at its middle.")
    return float(abs(c4 / c2))


def _expand(cell: dict[str, Any], key: str, bounds: tuple[float, float]) -> tuple[list[str], float]:
    """The full keys that a free key stands for, and the value to start from."""
    match = re.fullmatch(r"(detect|excite|blades)(?:\[(\d{1,9})\])?\.(\w+)", key)
    if match:
        entries = dict(enumerate(cell.get(match[1], []), 1))
        holders = {f"cell.{match[1]}[{n}].": entry for n, entry in entries.items() if int(match[2] or n) == n}
    else:
        holders = {"cell.": cell}
    name = match[3] if match else key
    if not holders:
        raise InputError(
            f"Nothing in the cell matches the free key {key!r}. Name one under [free], as in length_mm = [30, 120]."
        )
    first = next(iter(holders.values()))
    numbers = [each for each, value in first.items() if isinstance(value, float)]
    if name not in numbers:
        raise InputError(f"free.{key} is not a number that the cell has been given. {suggest(name, numbers)}")
    if not bounds[0] <= first[name] <= bounds[1] or bounds[0] == bounds[1]:
        raise InputError(f"free.{key} must be a rising range that holds the design's own value, {first[name]:g}.")
    return [prefix + name for prefix in holders], first[name]
