"""Pushing particles through a cell."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ftms.arrays import Floats
from ftms.constants import COULOMB_PER_KG_AT_MZ_1, ELEMENTARY_CHARGE_C, VACUUM_PERMITTIVITY_F_PER_M
from ftms.errors import InputError
from ftms.limits import MAX_PARTICLE_STEPS, MAX_SAMPLES, require_at_most
from ftms.numerics.compiled import map_shares
from twin.fields.cell import Cell
from twin.fields.spline import Spline
from twin.trajectories import kernels
from twin.trajectories.particles import Particles
from twin.traps.settings import Magnet

_NO_SPLINE = Spline(np.zeros((0, 0, 0)), 1.0, 1.0)
# The groups depend on the particles alone, so the sums round alike on any number of threads.
_FEWEST_GROUPS = 8
_GROUP_SIZES = 16, 512
# Short calls keep memory small and let Ctrl-C through.
_MOST_WORK_AT_ONCE = 2**25


class Pusher:
    """Moves `particles` in steps of `step_s`. With a `cloud_radius_m`, clouds push each other, on one thread."""

    def __init__(
        self, cell: Cell, magnet: Magnet, particles: Particles, step_s: float, cloud_radius_m: float | None = None
    ) -> None:
        if not (len(particles) and 0 < step_s < math.inf):
            raise InputError("A pusher needs at least one particle, and a step above zero.")
        self._cell, self._start, self.step_s = cell, particles, step_s
        field_t = 0.0 if cell.design.shape == "orbitrap" else magnet.field_t
        self._forces = kernels.Forces(
            cell.residual_spline or _NO_SPLINE,
            _NO_SPLINE,
            cell.stray_field_v_per_m.real,
            cell.stray_field_v_per_m.imag,
            float(cell.wire_volts),
            field_t * magnet.inhomogeneity_per_m2,
            ELEMENTARY_CHARGE_C / (4 * math.pi * VACUUM_PERMITTIVITY_F_PER_M) if cloud_radius_m else 0.0,
            float(cloud_radius_m or 0),
        )
        position, velocity = particles.position_m, particles.velocity_m_per_s
        rows = position.real, position.imag, particles.z_m, velocity.real, velocity.imag, particles.z_velocity_m_per_s
        state, constants = np.array([*rows, particles.charges]), _constants(cell, field_t, particles, step_s)
        cloud = np.unique(particles.cloud, return_inverse=True)[1]
        size = len(particles) if cloud_radius_m else int(np.clip(-(-len(particles) // _FEWEST_GROUPS), *_GROUP_SIZES))
        shares = [slice(first, first + size) for first in range(0, len(particles), size)]
        self._groups = [(state[:, share].copy(), constants[:, share].copy(), cloud[share]) for share in shares]
        self._work_per_step = len(particles) + (cloud.max() ** 2 // 8 if cloud_radius_m else 0)

    @property
    def particles(self) -> Particles:
        """As they are now."""
        x, y, z, vx, vy, vz, charges = np.hstack([state for state, _, _ in self._groups])
        position, velocity = x + 1j * y, vx + 1j * vy
        return replace(
            self._start, position_m=position, velocity_m_per_s=velocity, z_m=z, z_velocity_m_per_s=vz, charges=charges
        )

    def record(self, sample_count: int, steps_per_sample: int = 1) -> Floats:
        """The induced charge in elementary charges, by channel and sample. The first sample is of the present state."""
        require_at_most(sample_count, MAX_SAMPLES, "samples", "Record in blocks.")
        return self._advance(self._forces, np.zeros(0), sample_count, steps_per_sample)

    def excite(self, drive_volts: Floats) -> None:
        """Take one step for each voltage on the excitation electrodes."""
        forces = self._forces._replace(excitation=self._cell.excitation_spline)
        self._advance(forces, np.ascontiguousarray(drive_volts, np.float64), len(drive_volts), 1)

    def _advance(self, forces: kernels.Forces, drive_volts: Floats, sample_count: int, steps_per_sample: int) -> Floats:
        work_per_sample = int(self._work_per_step * steps_per_sample)
        require_at_most(
            work_per_sample * sample_count, MAX_PARTICLE_STEPS, "particle steps", "Use fewer ions or a shorter record."
        )
        pickups, walls = self._cell.pickup_splines, self._cell.solution.walls

        def push(drive: Floats, count: int) -> Floats:
            def work(groups: Sequence[tuple[Floats, Floats, np.ndarray]]) -> Floats:
                induced = np.empty((len(groups), len(pickups), count))
                for group, out in zip(groups, induced, strict=True):
                    kernels.advance(*group, forces, walls, pickups, drive, steps_per_sample, out)
                return induced

            return np.concatenate(map_shares(work, self._groups)).sum(axis=0)

        at_once = max(_MOST_WORK_AT_ONCE // max(work_per_sample, 32), 1)
        firsts = range(0, sample_count, at_once)
        blocks = [push(drive_volts[first:], min(at_once, sample_count - first)) for first in firsts]
        return np.hstack([np.zeros((len(pickups), 0)), *blocks])


def _constants(cell: Cell, field_t: float, particles: Particles, step_s: float) -> Floats:
    """The kick for a unit field, the share that survives a step, and the matrices of the exact motion over a step."""
    per_mass = COULOMB_PER_KG_AT_MZ_1 / particles.mz
    crowding = particles.density_c_per_m3 / VACUUM_PERMITTIVITY_F_PER_M
    outward = per_mass * (cell.well_v_per_m2 + (crowding if field_t else 0)) / 2
    axial = per_mass * (cell.well_v_per_m2 - (0 if field_t else crowding / 3))

    def swing(rate_squared: Floats) -> tuple[Floats, Floats]:
        """`cos(wt)` and `sin(wt)/w`, also when `w` is zero or imaginary."""
        angle = np.sqrt(rate_squared.astype(np.complex128)) * step_s
        return np.cos(angle).real, step_s * np.sinc(angle / math.pi).real

    # In a frame that turns at half the cyclotron frequency, the radial motion is a plain oscillator.
    half = per_mass * field_t / 2
    cosine, sine = swing(half**2 - outward)
    radial = np.exp(1j * half * step_s) * [cosine - 1j * half * sine, sine, outward * sine, cosine + 1j * half * sine]
    cosine, sine = swing(axial)
    parts = (part for entry in radial for part in (entry.real, entry.imag))
    survival = np.exp(-particles.collision_rate_per_s * step_s)
    return np.array([per_mass * step_s, survival, *parts, cosine, sine, -axial * sine, cosine])
