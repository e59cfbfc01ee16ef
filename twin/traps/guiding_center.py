"""The slow motion of the centre of a cyclotron orbit.

Averaged over the fast cyclotron and axial motions, the trap's potential has a hill, and the centre drifts along its
contours at E/B. Blades and offset voltages make those contours oval, so they are followed and not assumed round.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ftms.arrays import Complexes, Floats
from twin.fields.cell import Cell
from twin.traps.trap import LostOrbitError

PATH_POINTS = 32

_TURNS = np.exp(1j * math.tau / 64 * np.arange(64))
# The potential is even in z, so a quarter of an axial period stands for all of it.
_SWING = np.cos((np.arange(3) + 0.5) * (math.pi / 6))
_SMALL = 1e-4
_NEWTON_STEPS = 30
_SADDLE = (
    "The trap is unstable at an orbit radius of {:.3g} mm: the orbit's centre has no closed path round an electric "
    "centre, so it drifts to the wall. Balance the offset voltages, or lower orbit.magnetron_radius_mm."
)


class Path(NamedTuple):
    """At even steps of time over one magnetron period. Drifts are frequencies in a field of one tesla."""

    center_m: complex
    positions_m: Complexes
    magnetron_drift_hz_t: float
    cyclotron_drift_hz_t: float
    """How much the outward field lowers the cyclotron frequency, on average."""
    cyclotron_lead_rad: Floats
    """How far the cyclotron phase runs ahead of that average."""
    well_v_per_m2: float


class _Averages(NamedTuple):
    volts: Floats
    field: Complexes
    outward_v_per_m2: Floats
    well_v_per_m2: Floats


def follow_center(cell: Cell, radius_m: float, axial_m: float, start_m: complex) -> Path:
    """`start_m` is where the orbit's centre starts, from the electric centre."""
    turns = np.exp(1j * math.tau / PATH_POINTS * np.arange(PATH_POINTS))
    if cell.residual_spline is None:
        center_m, drift = 1e-3 * complex(*cell.design.electric_center_mm), cell.well_v_per_m2 / (4 * math.pi)
        return Path(center_m, center_m + start_m * turns, drift, drift, np.zeros(PATH_POINTS), cell.well_v_per_m2)

    def average(centers_m: Complexes) -> _Averages:
        return _average(cell, centers_m, radius_m, max(axial_m, _SMALL * cell.radius_m))

    center_m = _electric_center_m(cell, radius_m, axial_m)
    # A centre at rest still has a frequency: that of a very small path.
    reach_m = max(abs(start_m), 10 * _SMALL * cell.radius_m)
    rays = turns * np.exp(1j * np.angle(start_m))
    distance_m = np.full(PATH_POINTS, reach_m)
    for _ in range(_NEWTON_STEPS):
        found = average(center_m + distance_m * rays)
        outward = (found.field * rays.conj()).real
        if not (np.all(outward > 0) or np.all(outward < 0)):
            break
        step_m = (found.volts - found.volts[0]) / outward
        if np.abs(step_m).max() < 1e-6 * reach_m:
            return _timed(center_m, distance_m * rays * (abs(start_m) / reach_m), distance_m / outward, found)
        distance_m = np.clip(distance_m + step_m, distance_m / 2, distance_m * 2)
    raise LostOrbitError(_SADDLE.format(1e3 * radius_m))


def _average(cell: Cell, centers_m: Complexes, radius_m: float, axial_m: float) -> _Averages:
    ring_m = centers_m[:, np.newaxis, np.newaxis] + radius_m * _TURNS[:, np.newaxis]
    volts, field, field_z = cell.trap_field_at(*np.broadcast_arrays(ring_m, axial_m * _SWING))
    outward = (field * _TURNS.conj()[:, np.newaxis]).real / radius_m
    return _Averages(*(each.mean(axis=(1, 2)) for each in (volts, field, outward, -2 * field_z * _SWING / axial_m)))


def _electric_center_m(cell: Cell, radius_m: float, axial_m: float) -> complex:
    center_m, step_m = 0j, _SMALL * cell.radius_m
    for _ in range(_NEWTON_STEPS):
        field = _average(cell, center_m + step_m * np.array([0, 1, 1j]), radius_m, max(axial_m, step_m)).field
        slopes = (field[1:] - field[0]) / step_m
        jacobian = np.array([slopes.real, slopes.imag])
        if np.linalg.det(jacobian) <= 0:
            raise LostOrbitError(_SADDLE.format(1e3 * radius_m))
        move_m = complex(*np.linalg.solve(jacobian, [-field[0].real, -field[0].imag]))
        center_m += move_m / max(abs(move_m) / (0.1 * cell.radius_m), 1)
        if abs(move_m) < 1e-9 * cell.radius_m or abs(center_m) > cell.radius_m:
            break
    return center_m


def _timed(center_m: complex, offsets_m: Complexes, time_per_rad: Floats, found: _Averages) -> Path:
    """Go from even steps of angle to even steps of time."""
    angles_rad = np.linspace(0, math.tau, PATH_POINTS + 1)

    def periodic(values: np.ndarray) -> CubicSpline:
        return CubicSpline(angles_rad, np.append(values, values[0]), bc_type="periodic")

    share = time_per_rad / time_per_rad.sum()
    outward = float(share @ found.outward_v_per_m2)
    fine_rad = np.linspace(0, math.tau, 32 * PATH_POINTS + 1)
    phase_rad = periodic(share * PATH_POINTS).antiderivative()(fine_rad)
    at_rad = np.interp(angles_rad[:-1], phase_rad, fine_rad)
    lead_rad = periodic((outward - found.outward_v_per_m2) * time_per_rad).antiderivative()(at_rad)
    positions_m = center_m + periodic(offsets_m / np.exp(1j * angles_rad[:-1]))(at_rad) * np.exp(1j * at_rad)
    magnetron_drift = 1 / (math.tau * float(time_per_rad.mean()))
    return Path(
        center_m, positions_m, magnetron_drift, outward / math.tau, lead_rad, float(share @ found.well_v_per_m2)
    )
