"""From the repeats of a point to an estimate of each figure, with its confidence interval."""

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from ftms.arrays import Floats
from scenarios.scoring.score import FIGURES

CONFIDENCE = 0.95

_IS_RMS = np.array(["_rms_" in name or "_over_" in name for name in FIGURES])
_IS_SHARE = np.array([any(word in name for word in ("recall", "precision", "_share", "_rate")) for name in FIGURES])
_IS_SIGNED = np.array(["_mean_" in name for name in FIGURES])


def pooled(figures: Floats) -> Floats:
    """Estimates, low ends and high ends, from a row of `FIGURES` for each repeat. NaN is left out.

    The interval is Student's. An rms is pooled as an rms, since its mean would be low, and could fall below the bound.
    A mean square is skewed, so it gets the chi-square interval of the same width.
    """
    with np.errstate(all="ignore"):
        values = np.where(_IS_RMS, figures**2, figures)
        count = np.isfinite(values).sum(axis=0)
        mean = np.nansum(values, axis=0) / count
        variance = np.nansum((values - mean) ** 2, axis=0) / (count - 1)
        half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variance / count)
        sides = np.array([[-1], [1]])
        freedom = np.clip(2 * (ndtri((1 + CONFIDENCE) / 2) * np.maximum(mean, 1e-300) / half) ** 2, 2, 1e30)
        rms_ends = np.sqrt(mean * freedom / chdtri(freedom, (1 + sides * CONFIDENCE) / 2))
        ends = np.where(_IS_RMS, rms_ends, mean + sides * half)
        ends = np.clip(ends, np.where(_IS_SIGNED, -np.inf, 0), np.where(_IS_SHARE, 1, np.inf))
        return np.vstack([np.where(_IS_RMS, np.sqrt(mean), mean), ends])
