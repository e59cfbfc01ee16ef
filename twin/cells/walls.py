"""Whether an ion has met an electrode."""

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
        x_m, y_m, heights_m = (part.astype(np.float64).ravel() for part in (position_m.real, position_m.imag, z_m))
        mark_inside(self, x_m, y_m, heights_m, inside)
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
def mark_inside(walls: Walls, x_m: Floats, y_m: Floats, z_m: Floats, inside: Flags) -> None:
    steps_per_m, outer_m, inner_m, edges_m, directions, half_thickness_m = walls
    for n in range(len(inside)):
        place = abs(z_m[n]) * steps_per_m
        step = np.uint32(place if place < _STEPS else 0.0)
        square_m2 = x_m[n] * x_m[n] + y_m[n] * y_m[n]
        clear = (place < _STEPS) & (inner_m[step] * abs(inner_m[step]) < square_m2) & (square_m2 < outer_m[step] ** 2)
        for blade in range(len(directions)):
            along = complex(x_m[n], y_m[n]) * directions[blade].conjugate()
            clear &= (along.real < edges_m[blade, step]) | (abs(along.imag) > half_thickness_m[blade])
        inside[n] = clear
