"""Where a design's conductors are, in metres, and what each contributes to each field.

Every cell is its own mirror image in z, so only z ≥ 0 is described.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from ftms.arrays import Floats
from twin.cells.design import CellDesign
from twin.cells.electrodes import Blade, Electrode

# Where surfaces that run on for ever are cut off, in radii. The field of what is left out has died away by then.
_OPEN_TUBE_RADII = 2.0
_HYPERBOLA_RADII = 2.2
_ORBITRAP_HALF_LENGTH_RADII = 1.6


class Column(IntEnum):
    """The potentials that are solved for. A pickup potential is the fraction of an ion's charge that is induced."""

    TRAP = 0
    """For 1 V on the trapping electrodes."""
    OFFSETS = 1
    EXCITE = 2
    """For a drive of 1 V."""
    PICKUP_1 = 3
    PICKUP_2 = 4


class Patch(NamedTuple):
    """Part of the side wall, and its potential in each `Column`. Patches that overlap add."""

    center_rad: float
    width_rad: float
    from_z_m: float
    to_z_m: float
    values: Floats


@dataclass(frozen=True, eq=False)
class Geometry:
    design: CellDesign
    patches: tuple[Patch, ...]
    cap_values: Floats
    wall_end_m: float
    wall_radius_m: Callable[[Floats], Floats]
    """Against z. For a cube, half its side."""
    half_length_m: float
    """Beyond this an ion has met an end cap or left the well."""

    @property
    def radius_m(self) -> float:
        return 1e-3 * self.design.radius_mm

    @property
    def parity(self) -> Floats:
        """Each column's sign at −z."""
        return np.where((np.arange(len(Column)) == Column.PICKUP_1) & (self.design.shape == "orbitrap"), -1.0, 1.0)


def geometry_of(design: CellDesign) -> Geometry:
    radius_m, half_m = 1e-3 * design.radius_mm, 0.5e-3 * design.length_mm
    if design.shape == "orbitrap":
        end_m = _ORBITRAP_HALF_LENGTH_RADII * radius_m
        # The halves weigh 1 and imbalance − 1: an odd part, and an even one that is kept in the spare column.
        values = _values(Column.PICKUP_1, 1 - design.imbalance / 2) + _values(Column.PICKUP_2, design.imbalance / 2)
        halves = (Patch(0, math.tau, 0, end_m, values),)
        return Geometry(design, halves, 0 * values, end_m, lambda z: orbitrap_radius_m(design, radius_m, z), end_m)
    if design.shape == "hyperbolic":
        end_m = radius_m * math.sqrt((_HYPERBOLA_RADII**2 - 1) / 2)
        patches = _electrode_patches(design, end_m)
        return Geometry(design, patches, _values(Column.TRAP), end_m, lambda z: np.sqrt(radius_m**2 + 2 * z**2), half_m)

    def straight(z_m: Floats) -> Floats:
        return np.full_like(z_m, radius_m)

    patches = _electrode_patches(design, half_m)
    if design.shape != "open-cylinder":
        return Geometry(design, patches, _values(Column.TRAP), half_m, straight, half_m)
    ring_m = 1e-3 * (design.ring_length_mm or design.radius_mm)
    ring = Patch(0, math.tau, half_m, half_m + ring_m, _values(Column.TRAP))
    end_m = ring.to_z_m + _OPEN_TUBE_RADII * radius_m
    return Geometry(design, (*patches, ring), np.zeros(len(Column)), end_m, straight, half_m + ring_m / 2)


def blade_edge_m(blade: Blade, z_m: Floats) -> Floats:
    """`r₀ + R·(1 − √(1 − z²/R²))` (Kozhinov 2015, equation 5.2)."""
    if blade.curvature_mm is None:
        return np.full_like(z_m, 1e-3 * blade.edge_radius_mm)
    curvature_m = 1e-3 * blade.curvature_mm
    return 1e-3 * blade.edge_radius_mm + curvature_m - np.sqrt(np.maximum(curvature_m**2 - z_m**2, 0))


def orbitrap_radius_m(design: CellDesign, middle_radius_m: float, z_m: Floats) -> Floats:
    """The equipotential of `z² − r²/2 + Rm²·ln r` that has `middle_radius_m` at z = 0."""
    scale_m = 1e-3 * design.characteristic_radius_mm
    middle = (middle_radius_m / scale_m) ** 2
    return scale_m * np.sqrt(-lambertw(-middle * np.exp(-middle - 2 * (z_m / scale_m) ** 2)).real)


def detector_values(design: CellDesign, electrode: Electrode) -> Floats:
    weight = electrode.weight * (1 - design.imbalance * (electrode.weight < 0))
    return _values(Column(Column.PICKUP_1 + electrode.channel - 1), weight) + _values(
        Column.OFFSETS, electrode.offset_v
    )


def _values(column: Column, value: float = 1.0) -> Floats:
    return value * (np.arange(len(Column)) == column).astype(np.float64)


def _electrode_patches(design: CellDesign, half_length_m: float) -> tuple[Patch, ...]:
    wired = [(electrode, detector_values(design, electrode)) for electrode in design.detectors]
    wired += [
        (each, _values(Column.EXCITE, each.weight) + _values(Column.OFFSETS, each.offset_v)) for each in design.excite
    ]
    return tuple(
        Patch(
            math.radians(electrode.center_deg),
            math.radians(electrode.width_deg),
            0,
            min(0.5e-3 * (electrode.length_mm or math.inf), half_length_m),
            values,
        )
        for electrode, values in wired
    )
