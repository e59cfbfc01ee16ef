"""Whether an ion has met an electrode."""

import math
from typing import NamedTuple

import numpy as np

from ftms.arrays import Complexes, Flags, Floats
from ftms.numerics.compiled import kernel
from twin.cells.geometry import Geometry, blade_edge_m, orbitrap_radius_m

_STEPS = 4096


class Walls(NamedTuple):
    """Radii against |z|, in plain arrays for kernels. A cube counts as the cylinder inside it, which orbits sweep."""

    steps_per_m: float
    outer_m: Floats
    inner_m: Floats
    blade_edges_m: Floats
    blade_directions: Complexes
    blade_half_thickness_m: Floats

    def contain(self, position_m: Complexes, z_m: Floats | float) -> Flags:
        """Positions are `x + iy`."""
        position_m, z_m = np.broadcast_arrays(position_m, z_m)
        inside = np.empty(position_m.size, np.bool_)
        _contain(self, position_m.astype(np.complex128).ravel(), z_m.astype(np.float64).ravel(), inside)
        return inside.reshape(position_m.shape)


def walls_of(geometry: Geometry) -> Walls:
    design = geometry.design
    end_m = geometry.wall_end_m if design.shape == "hyperbolic" else geometry.half_length_m
    z_m = (np.arange(_STEPS, dtype=np.float64) + 0.5) * (end_m / _STEPS)
    inner_m = np.full(_STEPS, -1.0)
    if design.shape == "orbitrap":
        inner_m = orbitrap_radius_m(design, 1e-3 * design.inner_radius_mm, z_m)
    if design.shape == "hyperbolic":
        beyond_m2 = 2 * (z_m**2 - geometry.half_length_m**2)
        inner_m = np.sign(beyond_m2) * np.sqrt(np.abs(beyond_m2))
    edges_m = [np.where(z_m <= 0.5e-3 * design.length_mm, blade_edge_m(blade, z_m), np.inf) for blade in design.blades]
    return Walls(
        _STEPS / end_m,
        geometry.wall_radius_m(z_m),
        inner_m,
        np.reshape(edges_m, (-1, _STEPS)),
        np.exp(1j * np.radians([blade.center_deg for blade in design.blades])),
        np.array([0.5e-3 * blade.thickness_mm for blade in design.blades]),
    )


@kernel
def is_inside(walls: Walls, x_m: float, y_m: float, z_m: float) -> bool:
    place = abs(z_m) * walls.steps_per_m
    if not place < _STEPS:
        return False
    step = int(place)
    if not walls.inner_m[step] < math.sqrt(x_m * x_m + y_m * y_m) < walls.outer_m[step]:
        return False
    for blade in range(len(walls.blade_directions)):
        along = complex(x_m, y_m) * walls.blade_directions[blade].conjugate()
        if along.real >= walls.blade_edges_m[blade, step] and abs(along.imag) <= walls.blade_half_thickness_m[blade]:
            return False
    return True


@kernel
def _contain(walls: Walls, position_m: Complexes, z_m: Floats, inside: Flags) -> None:
    for point in range(len(inside)):
        inside[point] = is_inside(walls, position_m[point].real, position_m[point].imag, z_m[point])
