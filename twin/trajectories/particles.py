"""The state of the ions that are being pushed."""

from dataclasses import dataclass

import numpy as np

from ftms.arrays import Columns, Complexes, Floats, Integers
from ftms.errors import InputError


@dataclass(frozen=True, eq=False)
class Particles(Columns):
    """Each stands for `charges` elementary charges of one cloud. Positions and velocities are `x + iy`, and z.

    A particle that hits an electrode loses its charges. A single value stands for a whole column.
    """

    mz: Floats
    position_m: Complexes = 0j  # type: ignore[assignment]
    velocity_m_per_s: Complexes = 0j  # type: ignore[assignment]
    z_m: Floats = 0.0  # type: ignore[assignment]
    z_velocity_m_per_s: Floats = 0.0  # type: ignore[assignment]
    charges: Floats = 1.0  # type: ignore[assignment]
    cloud: Integers = 0  # type: ignore[assignment]
    collision_rate_per_s: Floats = 0.0  # type: ignore[assignment]
    """Collisions take charges away at this rate."""
    density_c_per_m3: Floats = 0.0  # type: ignore[assignment]
    """Of the other ions, as a mean field."""

    def __post_init__(self) -> None:
        self._set_columns(position_m=np.complex128, velocity_m_per_s=np.complex128, cloud=np.int64)
        is_finite = all(np.isfinite(column).all() for column in self.columns().values())
        if not (is_finite and np.all(self.mz > 0) and np.all(self.charges >= 0)):
            raise InputError("Particles need finite values, an m/z above zero, and charges of zero or more.")
