"""Whether a curve of error against m/z looks like an instrument's.

A real error is nearly a straight line in ppm. A wrong family of formulas, or the wrong polarity, is off by a constant
mass instead, and that is a hyperbola.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ftms.arrays import Floats

_MOST_STRETCHES = 12
# Sizes in ppm, each with its prior probability.
_LINES = {0.1: 0.25, 1.0: 0.3, 4.0: 0.3, 15.0: 0.12, 60.0: 0.03}
_BENDS = {0.0: 0.5, 0.3: 0.35, 3.0: 0.15}
_RIPPLES = {0.02: 0.5, 0.1: 0.3, 0.4: 0.14, 2.0: 0.06}
_RIPPLE_LENGTH = 0.4
_ROUGHNESS_PPM = 0.015
_OFFSET_MDA = 5.0


class Plausibility(NamedTuple):
    log_density: float
    log_odds_of_offset: float
    """That the curve holds a constant mass as well."""
    offset_mda: float


def judge_curve(mz: Floats, error_ppm: Floats, scatter_ppm: float, mz_range: tuple[float, float]) -> Plausibility:
    """Curves on one `mz_range` can be compared: each is scored against errors spread evenly over some ppm."""
    low, high = mz_range
    stretch = np.unique(
        np.clip((mz - low) / (high - low + 1) * _MOST_STRETCHES, 0, _MOST_STRETCHES - 1).astype(int),
        return_inverse=True,
    )[1]
    counts = np.bincount(stretch)
    mean_mz, mean_ppm = (np.bincount(stretch, values) / counts for values in (mz, error_ppm))
    x = 2 * (mean_mz - low) / (high - low + 1) - 1
    line, bend = 1 + np.outer(x, x) * 0.25, np.outer(x**2, x**2)
    ripple = np.exp(-0.5 * (np.subtract.outer(x, x) / _RIPPLE_LENGTH) ** 2) + 0.01 * np.eye(len(x))
    noise = np.diag(scatter_ppm**2 / counts + _ROUGHNESS_PPM**2)
    sizes = list(itertools.product(_LINES, _BENDS, _RIPPLES))
    log_prior = np.log([_LINES[a] * _BENDS[b] * _RIPPLES[c] for a, b, c in sizes])
    covariance = np.array([a**2 * line + b**2 * bend + c**2 * ripple + noise for a, b, c in sizes])
    inverse, hyperbola = np.linalg.inv(covariance), 1e3 / mean_mz
    plain = log_prior - 0.5 * (np.linalg.slogdet(covariance)[1] + inverse @ mean_ppm @ mean_ppm)
    precision, pull = inverse @ hyperbola @ hyperbola + _OFFSET_MDA**-2, inverse @ hyperbola @ mean_ppm
    with_offset = plain + 0.5 * (pull**2 / precision - np.log(precision * _OFFSET_MDA**2))
    return Plausibility(
        float(logsumexp(plain)) + len(x) * float(np.log(scatter_ppm)),
        float(logsumexp(with_offset) - logsumexp(plain)),
        float((pull / precision)[with_offset.argmax()]),
    )
