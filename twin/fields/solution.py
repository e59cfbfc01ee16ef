"""A cell's potentials at any point, by the best method for its shape."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ftms.arrays import Complexes, Floats
from ftms.limits import MAX_PANELS, require_at_most
from twin.cells.design import CellDesign
from twin.cells.geometry import Column, Geometry, geometry_of
from twin.cells.walls import walls_of
from twin.fields import series
from twin.fields.boundary_elements import Panels, solve_densities
from twin.fields.cache import cached_array
from twin.fields.mesh import mesh_of

_SERIES = {
    "ideal": series.endless_cylinder_potentials,
    "cylinder": series.cylinder_potentials,
    "open-cylinder": series.cylinder_potentials,
    "cube": series.box_potentials,
}
_COARSENESS = 0.6
_CHECKED_REACH = 0.8
_GRID_STEPS_PER_RADIUS = 32
_GRID_MARGIN_STEPS = 3
_GRID_STEPS_ALONG = 28
_LONGEST_GRID_RADII = 2.0
_NOT_IN_THE_SOLUTION = {
    "trap_voltage_v": 1.0,
    "central_voltage_v": 1.0,
    "capacitance_pf": 1.0,
    "electric_center_mm": (0.0, 0.0),
}


class Solution:
    """It does not depend on the trap voltage, so one serves all."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.walls, design = geometry, walls_of(geometry), geometry.design
        has_series = design.solver == "auto" and design.shape in _SERIES and not design.blades
        self._numerical = None if has_series else _Numerical(geometry, design.mesh_fineness)
        self.method = "series" if has_series else "boundary elements"
        self.panel_count = 2 * len(self._numerical.mesh.values) if self._numerical else 0
        self.grid_step_m = geometry.radius_m / _GRID_STEPS_PER_RADIUS
        self.grid_half_length_m = min(geometry.half_length_m, _LONGEST_GRID_RADII * geometry.radius_m)
        self.grid_z_step_m = self.grid_half_length_m / _GRID_STEPS_ALONG

    def potentials(self, position_m: Complexes, z_m: Floats) -> Floats:
        """By position `x + iy`, height and `Column`."""
        if self._numerical:
            return self._numerical.potentials(position_m, z_m)
        return _SERIES[self.geometry.design.shape](self.geometry, position_m, z_m)

    @cached_property
    def convergence_error(self) -> float:
        """The largest error to expect, over each field's largest value, out to 80% of the way to the electrodes.

        It is scaled from the change since a coarser mesh, as errors fall with the square of the panels' size.
        """
        if self._numerical is None:
            return 0.0
        design, turns = self.geometry.design, np.exp(1j * np.linspace(0, math.tau, 48, endpoint=False))
        inner_mm = design.inner_radius_mm if design.shape == "orbitrap" else 0
        radius_m = 1e-3 * (inner_mm + _CHECKED_REACH * (design.clear_radius_mm - inner_mm))
        position_m, z_m = radius_m * turns, np.linspace(0, 0.5 * self.grid_half_length_m, 5)
        clear = self.walls.contain(position_m[:, np.newaxis] * 1.05, z_m * 1.2)
        fine = self.potentials(position_m, z_m)[clear]
        coarse = _Numerical(self.geometry, _COARSENESS * design.mesh_fineness).potentials(position_m, z_m)[clear]
        scale = np.maximum(np.abs(fine).max(axis=0), 1e-9)
        return float((np.abs(fine - coarse) / scale).max() / (_COARSENESS**-2 - 1))

    def grid_axes_m(self) -> tuple[Floats, Floats]:
        """The table's x, which is also its y, and its z."""
        across, along = _GRID_STEPS_PER_RADIUS + _GRID_MARGIN_STEPS, _GRID_STEPS_ALONG + _GRID_MARGIN_STEPS
        x_m = np.arange(-across, across + 1, dtype=np.float64) * self.grid_step_m
        return x_m, np.arange(-along, along + 1, dtype=np.float64) * self.grid_z_step_m

    @cached_property
    def on_grid(self) -> Floats:
        """By `Column`, x, y and z."""
        x_m, z_m = self.grid_axes_m()

        def compute() -> Floats:
            position_m = (x_m[:, np.newaxis] + 1j * x_m).ravel()
            needed = np.abs(position_m) <= x_m[-1]
            upper = np.zeros((len(position_m), len(z_m) // 2 + 1, len(Column)))
            upper[needed] = self.potentials(position_m[needed], z_m[len(z_m) // 2 :])
            # The corners lie far outside the cell. They copy the rim, so that the spline meets no step there.
            rim_m = position_m[~needed] / np.abs(position_m[~needed]) * (x_m[-1] - self.grid_step_m)
            x, y = (np.rint((part - x_m[0]) / self.grid_step_m).astype(int) for part in (rim_m.real, rim_m.imag))
            upper[~needed] = upper[x * len(x_m) + y]
            return upper.reshape(len(x_m), len(x_m), -1, len(Column))

        upper = cached_array([*self._numerical.mesh, x_m, z_m], compute) if self._numerical else compute()
        return np.moveaxis(np.concatenate([self.geometry.parity * upper[:, :, :0:-1], upper], axis=2), 3, 0)


class _Numerical:
    def __init__(self, geometry: Geometry, fineness: float) -> None:
        self.mesh, self._parity = mesh_of(geometry, fineness), geometry.parity
        remedy = "Lower cell.mesh_fineness, or use fewer electrodes."
        require_at_most(2 * len(self.mesh.values), MAX_PANELS, "panels", remedy)
        self._panels = Panels(self.mesh.corners_m)

    @cached_property
    def _densities(self) -> Floats:
        return cached_array([*self.mesh], lambda: solve_densities(self._panels, self.mesh, self._parity))

    def potentials(self, position_m: Complexes, z_m: Floats) -> Floats:
        return self._panels.potentials(self._densities, self._parity, position_m, z_m)


def solution_for(design: CellDesign) -> Solution:
    return _solve(design.model_copy(update=_NOT_IN_THE_SOLUTION))


@lru_cache(maxsize=8)
def _solve(design: CellDesign) -> Solution:
    return Solution(geometry_of(design))
