"""Tricubic B-splines on an even grid that is centred on the cell. Forces from them are smooth and conservative."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import spline_filter

from ftms.arrays import Complexes, Floats
from ftms.numerics.compiled import kernel, summing_kernel

_Weights = tuple[float, float, float, float]


class Spline(NamedTuple):
    coefficients: Floats
    steps_per_m: float
    z_steps_per_m: float

    def at(self, position_m: Complexes, z_m: Floats) -> tuple[Floats, Complexes, Floats]:
        """The value, and its gradient as `∂x + i·∂y` and `∂z`. The arguments have one shape."""
        out = np.empty((4, position_m.size))
        _evaluate_all(self, np.ravel(position_m), np.ravel(z_m), out)
        value, x, y, z = out.reshape(4, *position_m.shape)
        return value, x + 1j * y, z


def fit_spline(values: Floats, step_m: float, z_step_m: float) -> Spline:
    return Spline(np.ascontiguousarray(spline_filter(values, mode="mirror")), 1 / step_m, 1 / z_step_m)


@kernel
def _basis(steps: float, count: int) -> tuple[int, _Weights, _Weights]:
    place = min(max(steps + (count - 1) / 2, 1.0), count - 2.000001)
    index = int(place)
    t = place - index
    u = 1 - t
    weights = u * u * u * (1 / 6), 2 / 3 - t * t * (1 - 0.5 * t), 2 / 3 - u * u * (1 - 0.5 * u), t * t * t * (1 / 6)
    return index - 1, weights, (-0.5 * u * u, t * (1.5 * t - 2), u * (2 - 1.5 * u), 0.5 * t * t)


@summing_kernel
def evaluate(spline: Spline, x_m: float, y_m: float, z_m: float) -> _Weights:
    """The value, and its derivatives along x, y and z."""
    table = spline.coefficients
    i, wx, dx = _basis(x_m * spline.steps_per_m, table.shape[0])
    j, wy, dy = _basis(y_m * spline.steps_per_m, table.shape[1])
    k, wz, dz = _basis(z_m * spline.z_steps_per_m, table.shape[2])
    value = along_x = along_y = along_z = 0.0
    for a in range(4):
        sheet = sheet_y = sheet_z = 0.0
        for b in range(4):
            line = line_z = 0.0
            for c in range(4):
                # Unsigned indices spare the test for negative ones.
                coefficient = table[np.uint64(i + a), np.uint64(j + b), np.uint64(k + c)]
                line += wz[c] * coefficient
                line_z += dz[c] * coefficient
            sheet += wy[b] * line
            sheet_y += dy[b] * line
            sheet_z += wy[b] * line_z
        value += wx[a] * sheet
        along_x += dx[a] * sheet
        along_y += wx[a] * sheet_y
        along_z += wx[a] * sheet_z
    return value, along_x * spline.steps_per_m, along_y * spline.steps_per_m, along_z * spline.z_steps_per_m


@kernel
def _evaluate_all(spline: Spline, position_m: Complexes, z_m: Floats, out: Floats) -> None:
    for point in range(len(z_m)):
        value, x, y, z = evaluate(spline, position_m[point].real, position_m[point].imag, z_m[point])
        out[0, point], out[1, point], out[2, point], out[3, point] = value, x, y, z
