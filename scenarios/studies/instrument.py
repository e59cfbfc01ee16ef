"""The twin, as studies use it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scenarios import load_design
from twin import Twin, TwinSettings

_EFFECTS_OFF = {
    "excitation": {"enabled": False},
    "decay": {"enabled": False},
    "space_charge": {"enabled": False},
    "jitter": {"enabled": False},
    "preamplifier": {"noise": False},
}


def plain_twin(design: str, cell_changes: Mapping[str, Any] | None = None, *, seed: int = 0, **sections: Any) -> Twin:
    """A built-in cell at 10 T. Excitation, decay, space charge, jitter and noise are off unless `sections` has them.

    >>> plain_twin("ideal", {"trap_voltage_v": 2}, sample={"mz": [500]}, decay={}).settings.decay.enabled
    True
    """
    cell = load_design(design, {f"cell.{key}": value for key, value in (cell_changes or {}).items()}).cell
    settings = TwinSettings.parse({**_EFFECTS_OFF, "magnet": {"field_t": 10}, "cell": cell, **sections}, "study")
    return Twin(settings, np.random.default_rng(seed))
