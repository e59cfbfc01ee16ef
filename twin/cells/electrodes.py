"""Detection electrodes on the wall of a cylinder."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from pydantic import Field

from ftms.arrays import Complexes, Integers
from ftms.settings import Settings


class Electrode(Settings):
    center_deg: float
    """The angle of its middle."""
    width_deg: float = Field(gt=0, le=360)
    """Its angular width."""
    weight: float = 1.0
    """Its gain into the preamplifier: 1 and −1 for a differential pair."""


def require_apart(electrodes: Sequence[Electrode]) -> None:
    for (first, one), (second, other) in combinations(enumerate(electrodes, 1), 2):
        apart_deg = abs(math.remainder(one.center_deg - other.center_deg, 360))
        overlap_deg = (one.width_deg + other.width_deg) / 2 - apart_deg
        if overlap_deg > 1e-9:
            raise ValueError(f"electrodes {first} and {second} overlap by {overlap_deg:g}°. Narrow or move one.")


def multipole_weights(electrodes: Sequence[Electrode], orders: Integers) -> Complexes:
    """The `wₙ` for which a charge at `ζ = x + iy` in a long cylinder of radius `a` induces `Re Σ wₙ·(ζ/a)ⁿ`."""
    weights = np.zeros(len(orders), np.complex128)
    for electrode in electrodes:
        center_rad, width_rad = math.radians(electrode.center_deg), math.radians(electrode.width_deg)
        weights += electrode.weight * np.sin(orders * width_rad / 2) * np.exp(-1j * orders * center_rad)
    return 2 / (math.pi * orders) * weights
