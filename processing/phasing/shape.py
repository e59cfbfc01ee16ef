"""One-sided windows, and what a line in phase looks like through them. Time is a fraction of the record."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ftms.arrays import Floats
from processing.fourier.line_shape import LEAKAGE_DECAYS, LEAKAGE_STEPS_PER_BIN, leakage_table
from processing.fourier.windows import WINDOWS, sample_times

_TABLE_SAMPLES = 2048
_DECAYS = np.concatenate([[0], np.geomspace(0.01, 256, 200)])


def one_sided_window(name: str, time: Floats, rise: float = 0.0) -> Floats:
    """The named window with its top moved to `rise`: 0 is the half window, and 0.5 the whole one.

    >>> one_sided_window("hann", np.array([0, 0.125, 0.25, 0.625, 1]), 0.25).round(3).tolist()
    [0.0, 0.5, 1.0, 0.5, 0.0]
    """
    return WINDOWS[name](np.minimum(np.abs(time - rise) / np.where(time < rise, rise, 1 - rise), 1) / 2)


@dataclass(frozen=True, eq=False)
class AbsorptionShape:
    mean_weight: float
    mean_square_weight: float
    noise_moment: float
    """The mean square time of the windowed noise."""
    leakage: Floats
    """As `LineShape.leakage`."""
    leakage_falloff: float
    _moments: Floats

    def leakage_with_phase_error(self, error_rad: float) -> Floats:
        """It adds a wing, of which only the steep part counts: the rest passes for baseline."""
        offset_bins = np.maximum(np.arange(self.leakage.shape[1]) / LEAKAGE_STEPS_PER_BIN, 0.5)
        scale = error_rad / (math.tau * self.mean_weight * self.gain(LEAKAGE_DECAYS))
        # Twice, because the early signal shifts the side lobes, and their troughs lower what they seem to stand on.
        return 2 * self.leakage + np.outer(scale, 1 / (offset_bins * (1 + (offset_bins / 4) ** 2)))

    def gain(self, decay: Floats, lead: Floats | float = 0.0) -> Floats:
        """A peak's height over its line's amplitude at the first sample, if the signal starts `lead` before that."""
        early = lead * np.exp(np.minimum(decay * lead, 1) / 2) / self.mean_weight
        return np.exp(np.interp(decay, _DECAYS, np.log(self._moments[0]))) + early

    def mean_time(self, decay: Floats, power: int) -> Floats:
        """Of the windowed envelope. The first power turns an error of phase into one of position."""
        return np.interp(decay, _DECAYS, self._moments[power] / self._moments[0])

    def curvature(self, decay: Floats) -> Floats:
        """Of the top of a peak of unit height, per squared bin."""
        return math.tau**2 * self.mean_time(decay, 2)


@lru_cache(maxsize=8)
def absorption_shape(window: str, rise: float) -> AbsorptionShape:
    time = sample_times(_TABLE_SAMPLES) + 0.5
    weights = one_sided_window(window, time, rise)
    envelopes = weights / weights.sum() * np.exp(-np.outer(_DECAYS, time))
    return AbsorptionShape(
        mean_weight=float(weights.mean()),
        mean_square_weight=float(np.mean(weights**2)),
        noise_moment=float(np.sum((weights * time) ** 2) / np.sum(weights**2)),
        leakage=leakage_table(weights * np.exp(-np.outer(LEAKAGE_DECAYS, time)), is_absorption=True),
        leakage_falloff=2.0 if weights[-1] < 1e-4 else 1.0,
        _moments=np.array([envelopes @ time**power for power in range(3)]),
    )


@lru_cache(maxsize=1)
def one_sided_weights(window: str, rise: float, count: int) -> Floats:
    """Read-only, and scaled as `window_weights` are."""
    weights = one_sided_window(window, np.arange(count) / count, rise)
    # The mirrored record would hold the first sample twice.
    weights[0] /= 2
    weights *= 2 / weights.sum()
    weights.flags.writeable = False
    return weights
