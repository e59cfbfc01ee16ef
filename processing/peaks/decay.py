"""Each line's decay, which is needed to get from a peak's height back to the line's amplitude.

A peak's own estimate is good only when the peak is strong and alone. Others borrow from the rest of the spectrum.
"""

import math
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Floats
from processing.fourier.line_shape import LineShape
from processing.peaks.apex import Apexes

_LEAST_SNR_TO_POOL = 10.0
_MOST_POOLED = 500
_SIGNIFICANT_ERRORS = 3.0
_SIGMA_PER_MEDIAN_DEVIATION = 1.4826


@dataclass(frozen=True, eq=False)
class Decays:
    """In units of `T/τ`."""

    own: Floats
    own_error: Floats
    best: Floats
    best_error: Floats

    def is_measured(self) -> np.ndarray:
        return self.own > _SIGNIFICANT_ERRORS * self.own_error


def estimate_decays(apexes: Apexes, sigma: Floats, leakage: Floats, shape: LineShape) -> Decays:
    height = np.abs(apexes.value)
    own = shape.decay_at(apexes.centroid)
    variance = shape.variance(own)
    noise_error = sigma / height * shape.noise_spread(apexes.centroid)
    # Leakage comes from the ends of the record, half a record away from its middle.
    leakage_error = 0.5 * leakage / height
    # A top that is not curved as one line's would be hides a second line, which moves the centroid about as much.
    blend_error = np.sqrt(variance) * np.abs(apexes.variance / variance - 1)
    own_error = np.sqrt(noise_error**2 + leakage_error**2 + blend_error**2) / variance

    strong = np.flatnonzero(height > _LEAST_SNR_TO_POOL * sigma)
    pooled = strong[np.argsort(own_error[strong])[:_MOST_POOLED]]
    common, spread, common_error = _pool(own[pooled], own_error[pooled])
    trust = spread**2 / (spread**2 + own_error**2)
    # However alike the others are, a line keeps a decay that clearly differs from theirs.
    reach = _SIGNIFICANT_ERRORS * own_error
    best = np.clip(common + trust * (own - common), own - reach, own + reach)
    best_error = np.minimum(own_error, np.sqrt(trust * own_error**2 + ((1 - trust) * common_error) ** 2))
    return Decays(own, own_error, np.maximum(best, 0), np.where(own - reach > common, own_error, best_error))


def _pool(decay: Floats, error: Floats) -> tuple[float, float, float]:
    """The usual decay (zero unless it is significant), the lines' true spread about it, and its own error."""
    if len(decay) == 0:
        return 0.0, 0.0, math.inf
    weights = 1 / (error**2 + np.median(error) ** 2)
    common = float(np.quantile(decay, 0.5, weights=weights, method="inverted_cdf"))
    scatter = _SIGMA_PER_MEDIAN_DEVIATION * np.median(np.abs(decay - common))
    spread = math.sqrt(max(scatter**2 - np.median(error) ** 2, 0))
    noise_only_error = 1 / math.sqrt(np.sum(error**-2.0))
    common_error = 1 / math.sqrt(np.sum(1 / (error**2 + spread**2)))
    return common if common > _SIGNIFICANT_ERRORS * noise_only_error else 0.0, spread, common_error
