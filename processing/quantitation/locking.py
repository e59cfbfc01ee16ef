"""Finding the targets when the mass law is off by more than a peak's width, and following them through the run.

A cluster's match at a trial offset is the share of the power around its lines that they explain, squared. It is near 1
for ions that are there, however weak or strong, so no one tall peak can outvote the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.stats import siegelslopes

from ftms.arrays import Complexes, Floats, Integers
from ftms.numerics.compiled import kernel
from processing.quantitation.cluster_fit import fill_shape, inner, orthonormalize
from processing.quantitation.layout import Layout
from processing.quantitation.local_spectra import BinReader, LocalSpectra

# Several targets that agree are followed this many times as far as one alone.
FAR_REACH = 5
FOUND = 0.4
SIGMA_PER_DEVIATION = 1.4826

_STEP_BINS = 0.25
_MOST_VOTERS = 96
_MOST_TRIALS = 4001
_TRIAL_DECAYS = (0.5, 4.0, 16.0)
_NOISE_ALLOWANCE = 25.0
# In matches. A little over one cluster's worth keeps a lone line from leading the others astray.
_FAR_COST = 1.2
_MOVING_COST_PER_TOLERANCE = 1.0


@dataclass(frozen=True, eq=False)
class Lock:
    """`track_ppm` has the common offset of each scan. `position_bins` is each target's place at no offset."""

    track_ppm: Floats
    position_bins: Floats
    decay: float
    voters: Integers


class Matcher:
    def __init__(self, layout: Layout, reader: BinReader, search_ppm: float, tolerance_ppm: float) -> None:
        self._layout, self._reader, self._search_ppm, self._tolerance_ppm = layout, reader, search_ppm, tolerance_ppm
        self.step_ppm = _STEP_BINS / float(np.abs(layout.bins_per_ppm).max())

    def lock(self, spectra: LocalSpectra) -> Lock:
        """From scans that are spread over the run."""
        layout, cluster_count = self._layout, len(self._layout.bounds) - 1
        voters = np.unique(np.linspace(0, cluster_count - 1, _MOST_VOTERS).astype(np.int64))
        track_ppm, position_bins = self._rough_track(spectra, voters), layout.position_bins
        trials = self._trials(self._tolerance_ppm)
        everyone = np.arange(cluster_count)

        def pooled(decay: float, clusters: Integers) -> Floats:
            match = self._matches(spectra, track_ppm, trials, position_bins, decay, clusters)
            return np.sort(match, axis=0)[-max(len(match) // 20, min(len(match), 3)) :].mean(axis=0)

        decay = max(_TRIAL_DECAYS, key=lambda decay: float(pooled(decay, voters).max(axis=1).sum()))
        for _ in range(2):
            match = pooled(decay, everyone)
            own_ppm = self._own_offsets_ppm(match, trials)
            voters = np.sort(np.argsort(-match.max(axis=1))[:_MOST_VOTERS])
            placed_bins = position_bins + own_ppm[layout.cluster_of] * layout.bins_per_ppm
            track_ppm = self.follow(spectra, Lock(track_ppm, placed_bins, decay, voters), track_ppm)
        return Lock(track_ppm, placed_bins, decay, voters)

    def follow(self, spectra: LocalSpectra, lock: Lock, expected_ppm: Floats) -> Floats:
        """Each scan's offset, to a quarter of a bin. One cluster alone moves it by about the tolerance at most."""
        trials = self._trials(self._search_ppm)
        votes = self._matches(spectra, expected_ppm, trials, lock.position_bins, lock.decay, lock.voters).sum(axis=1)
        pull = np.minimum(np.abs(trials) / (2 * self._tolerance_ppm), 1)
        best = np.argmax(votes - _FAR_COST * pull**2 - 0.1 * pull, axis=1)
        return expected_ppm + np.where(votes[np.arange(len(best)), best] > FOUND, trials[best], 0)

    def _trials(self, reach_ppm: float) -> Floats:
        count = min(math.ceil(reach_ppm / self.step_ppm), _MOST_TRIALS // 2)
        return np.linspace(-reach_ppm, reach_ppm, 2 * count + 1)

    def _matches(
        self,
        spectra: LocalSpectra,
        center_ppm: Floats,
        trials: Floats,
        position_bins: Floats,
        decay: float,
        clusters: Integers,
    ) -> Floats:
        """By scan, cluster and trial."""
        layout, reader = self._layout, self._reader
        match = np.zeros((len(center_ppm), len(clusters), len(trials)))
        for place, cluster in enumerate(clusters.tolist()):
            lines, low, high = slice(*layout.bounds[cluster : cluster + 2]), reader.low[cluster], reader.high[cluster]
            values = np.ascontiguousarray(spectra.values[:, low + reader.shift[cluster] : high + reader.shift[cluster]])
            shift_bins = np.add.outer(center_ppm, trials) * layout.bins_per_ppm[lines].mean()
            sigma = np.ascontiguousarray(spectra.sigma[:, cluster])
            match[:, place] = _match(values, sigma, position_bins[lines] - low, shift_bins, decay, layout.sample_count)
        return match

    def _rough_track(self, spectra: LocalSpectra, voters: Integers) -> Floats:
        trials, zero = self._trials(FAR_REACH * self._search_ppm), np.zeros(len(spectra.scans))
        step_ppm = np.ptp(trials) / max(len(trials) - 1, 1) or 1.0
        votes = np.zeros((len(zero), len(trials)))
        for voter in voters:
            match = np.maximum(
                *(
                    self._matches(spectra, zero, trials, self._layout.position_bins, decay, np.array([voter]))[:, 0]
                    for decay in _TRIAL_DECAYS[:2]
                )
            )
            # Each cluster may be off by the tolerance, but a match that needs none counts for more.
            votes += (match + maximum_filter1d(match, 2 * int(self._tolerance_ppm / (2 * step_ppm)) + 1)) / 2
        distance = np.abs(trials) / (self._search_ppm or 1.0)
        chance = SIGMA_PER_DEVIATION * np.median(np.abs(votes - np.median(votes))) * (len(trials) > 100)
        # A scan in which nothing is found must not pull the track back.
        votes = np.maximum(votes - 0.1 * np.minimum(distance, 1) - (_FAR_COST + 3 * chance) * (distance > 1), FOUND / 2)
        votes[0] -= 1e-3 * distance
        return trials[_best_path(votes, _MOVING_COST_PER_TOLERANCE * step_ppm / self._tolerance_ppm)]

    def _own_offsets_ppm(self, match: Floats, trials: Floats) -> Floats:
        """What the common offset leaves for each cluster. A peak far off the others' trend is not the target."""
        layout = self._layout
        position_bins, slope = (each[layout.bounds[:-1]] for each in (layout.position_bins, layout.bins_per_ppm))
        trend, reach = np.zeros(len(match)), np.full(len(match), self._tolerance_ppm)
        for _ in range(2):
            distance = np.abs(trials - trend[:, np.newaxis]) / reach[:, np.newaxis]
            best = np.argmax(np.where(distance <= 1, match * (1 - 0.3 * distance**2), 0), axis=1)
            is_found = (match[np.arange(len(best)), best] > FOUND) & (distance[np.arange(len(best)), best] <= 1)
            own_ppm = np.where(is_found, trials[best], trend)
            if is_found.sum() < 5:
                break
            some = np.flatnonzero(is_found)[:: 1 + is_found.sum() // 500]
            trend = np.polyval(siegelslopes(own_ppm[some], 1 / position_bins[some]), 1 / position_bins)
            scatter = SIGMA_PER_DEVIATION * np.median(np.abs(own_ppm - trend)[is_found])
            reach = np.minimum(np.maximum(5 * scatter, 0.6 / np.abs(slope)), self._tolerance_ppm)
        # Within a fraction of a bin, the fit itself finds the place, and better.
        return np.where(np.abs(own_ppm * slope) > _STEP_BINS, own_ppm, 0)


@kernel
def _match(
    values: Complexes, sigma: Floats, position_bins: Floats, shift_bins: Floats, decay: float, count: int
) -> Floats:
    """The lines' shapes repeat with each whole bin, so they are made once for each sixteenth of one."""
    margin = 2 + int(decay / 3)
    first = math.floor(position_bins[0]) - margin
    width = math.ceil(position_bins[-1]) + margin + 2 - first
    bases, slope = np.ones((16, len(position_bins) + 1, width), np.complex128), np.empty(width, np.complex128)
    for fraction in range(16):
        for line, position in enumerate(position_bins):
            fill_shape(position + fraction / 16, decay, first, count, bases[fraction, line + 1], slope)
        orthonormalize(bases[fraction])
    match = np.zeros(shift_bins.shape)
    for scan in range(len(values)):
        for trial in range(shift_bins.shape[1]):
            whole, fraction = divmod(round(16 * shift_bins[scan, trial]), 16)
            if first + whole < 0 or first + whole + width > values.shape[1]:
                continue
            near, basis = values[scan, first + whole : first + whole + width], bases[fraction]
            noise, explained = sigma[scan] ** 2, 0.0
            for line in range(1, len(basis)):
                part = inner(basis[line], near)
                explained += part.real**2 + part.imag**2 - 2 * noise
            flat = inner(basis[0], near)
            power = max(inner(near, near).real - flat.real**2 - flat.imag**2 - 2 * (width - 1) * noise, explained)
            match[scan, trial] = (max(explained, 0.0) / (max(power, 0.0) + _NOISE_ALLOWANCE * noise)) ** 2
    return match


@kernel
def _best_path(votes: Floats, cost_per_step: float) -> Integers:
    """Viterbi's: the trial of each scan that gathers the most votes, less the cost of moving."""
    came_from, total = np.empty(votes.shape, np.int64), np.zeros(votes.shape[1])
    for scan in range(len(votes)):
        for trial in range(len(total)):
            came_from[scan, trial] = trial
        for direction in (1, -1):
            for trial in range(1, len(total)) if direction > 0 else range(len(total) - 2, -1, -1):
                if total[trial - direction] - cost_per_step > total[trial]:
                    total[trial] = total[trial - direction] - cost_per_step
                    came_from[scan, trial] = came_from[scan, trial - direction]
        for trial in range(len(total)):
            total[trial] += votes[scan, trial]
    path, trial = np.empty(len(votes), np.int64), int(np.argmax(total))
    for scan in range(len(votes) - 1, -1, -1):
        path[scan], trial = trial, came_from[scan, trial]
    return path
