"""Finding the targets when the mass law is off by more than a peak's width, and following them through the run.

A cluster's match at a trial offset is the share of the power around its lines that they explain, squared. It is near 1
for ions that are there, however weak or strong, so no one tall peak can outvote the rest.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.stats import siegelslopes

from ftms.arrays import Complexes, Floats, Integers
from ftms.numerics.compiled import kernel
from processing.fourier.bins import fill_shape, inner
from processing.quantitation.cluster_fit import orthonormalize
from processing.quantitation.layout import Layout
from processing.quantitation.local_spectra import BinReader, LocalSpectra

# Several targets that agree are followed this many times as far as one alone.
FAR_REACH = 5
FOUND = 0.4
SIGMA_PER_DEVIATION = 1.4826

_STEP_BINS = 0.25
_MOST_SHIFT_BINS = 4.0
_MOST_VOTERS = 96
_MOST_TRIALS = 4001
_TRIAL_DECAYS = (0.5, 4.0, 16.0)
_NOISE_ALLOWANCE = 25.0
# In matches. A little over one cluster's worth keeps a lone line from leading the others astray.
_FAR_COST = 1.2
_MOVING_COST_PER_TOLERANCE = 1.0


@dataclass(frozen=True, eq=False)
class Lock:
    """`track` has each scan's two common modes. `position_bins` is each target's place at no offset."""

    track: Floats
    position_bins: Floats
    decay: float
    voters: Integers


class Matcher:
    def __init__(self, layout: Layout, reader: BinReader, search_ppm: float, tolerance_ppm: float) -> None:
        self._layout, self._reader, self._search_ppm, self._tolerance_ppm = layout, reader, search_ppm, tolerance_ppm
        self._step_ppm = _STEP_BINS / float(np.abs(layout.bins_per_ppm).max())

    def lock(self, spectra: LocalSpectra) -> Lock:
        """From scans that are spread over the run."""
        layout, everyone = self._layout, np.arange(len(self._layout.bounds) - 1)
        voters = np.unique(np.linspace(0, everyone[-1], _MOST_VOTERS).astype(np.int64))
        rough_ppm, trials = self._rough_track(spectra, voters), self._trials(self._tolerance_ppm)
        track = np.stack([rough_ppm, 0 * rough_ppm], axis=1)

        def pooled(decay: float, clusters: Integers) -> Floats:
            """The mean over scans, scaled up to the best few, as an ion may be there in those only."""
            match = self._matches(spectra, track, trials, layout.position_bins, decay, clusters)
            mean, best = match.mean(axis=0), np.sort(match.max(axis=2), axis=0)[-3:].mean(axis=0)
            return mean * (best / np.maximum(mean.max(axis=1), 1e-300))[:, np.newaxis]

        decay = max(_TRIAL_DECAYS, key=lambda decay: float(pooled(decay, voters).max(axis=1).sum()))
        if len(track) > 1:
            track = self.follow(spectra, Lock(track, layout.position_bins, decay, voters), rough_ppm)
        for _ in range(2):
            match = pooled(decay, everyone)
            own_bins = self._own_offsets_ppm(match, trials)[layout.cluster_of] * layout.bins_per_ppm
            voters = np.sort(np.argsort(-match.max(axis=1))[:_MOST_VOTERS])
            lock = Lock(track, layout.position_bins + own_bins, decay, voters)
            track = self.follow(spectra, lock, rough_ppm)
        return replace(lock, track=track)

    def follow(self, spectra: LocalSpectra, lock: Lock, expected_ppm: Floats) -> Floats:
        """Each scan's two modes, to a quarter of a bin. One cluster alone moves them by about the tolerance at most."""
        trials, expected = self._trials(self._search_ppm), np.stack([expected_ppm, 0 * expected_ppm], axis=1)
        match = self._matches(spectra, expected, trials, lock.position_bins, lock.decay, lock.voters)
        slope, spread = self._layout.modes[:, self._layout.bounds[lock.voters]]
        reach = math.floor(_MOST_SHIFT_BINS * np.abs(spread).max() / _STEP_BINS) * (len(slope) > 2 and len(trials) > 1)
        shifts = np.linspace(-_MOST_SHIFT_BINS, _MOST_SHIFT_BINS, 2 * reach + 1) * (reach > 0)
        votes = np.zeros((len(match), len(shifts), len(trials)))
        padded = np.pad(match, ((0, 0), (0, 0), (1, 1)))
        for voter in range(len(slope)):
            steps = np.rint(shifts * spread[voter] / slope[voter] / _step_of(trials)).astype(np.int64)
            votes += padded[:, voter, np.add.outer(steps, np.arange(1, len(trials) + 1)).clip(0, len(trials) + 1)]
        pull = np.minimum(np.hypot(trials / (2 * self._tolerance_ppm), shifts[:, np.newaxis]), 1)
        best = np.argmax((votes - _FAR_COST * pull**2 - 0.1 * pull).reshape(len(votes), -1), axis=1)
        shift, trial = np.divmod(best, len(trials))
        is_found = votes[np.arange(len(best)), shift, trial] > FOUND
        return expected + np.stack([trials[trial], shifts[shift]], axis=1) * is_found[:, np.newaxis]

    def _trials(self, reach_ppm: float) -> Floats:
        count = min(math.ceil(reach_ppm / self._step_ppm), _MOST_TRIALS // 2)
        return np.linspace(-reach_ppm, reach_ppm, 2 * count + 1)

    def _matches(
        self,
        spectra: LocalSpectra,
        center: Floats,
        trials: Floats,
        position_bins: Floats,
        decay: float,
        clusters: Integers,
    ) -> Floats:
        """By scan, cluster and trial."""
        layout, reader, all_modes = self._layout, self._reader, self._layout.modes
        match = np.zeros((len(center), len(clusters), len(trials)))
        for place, cluster in enumerate(clusters.tolist()):
            lines, low, high = slice(*layout.bounds[cluster : cluster + 2]), reader.low[cluster], reader.high[cluster]
            values = np.ascontiguousarray(spectra.values[:, low + reader.shift[cluster] : high + reader.shift[cluster]])
            modes = all_modes[:, lines].mean(axis=1)
            shift_bins = np.add.outer(center @ modes, trials * modes[0])
            sigma = np.ascontiguousarray(spectra.sigma[:, cluster])
            match[:, place] = _match(values, sigma, position_bins[lines] - low, shift_bins, decay, layout.sample_count)
        return match

    def _rough_track(self, spectra: LocalSpectra, voters: Integers) -> Floats:
        trials, zero = self._trials(FAR_REACH * self._search_ppm), np.zeros((len(spectra.scans), 2))
        step_ppm = _step_of(trials)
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


def _step_of(trials: Floats) -> float:
    return float(trials[1] - trials[0]) if len(trials) > 1 else 1.0


@kernel
def _match(
    values: Complexes, sigma: Floats, position_bins: Floats, shift_bins: Floats, decay: float, count: int
) -> Floats:
    """The lines' shapes repeat with each whole bin, so they are made once for each sixteenth of one."""
    margin = 3 + int(decay / 3)
    first = math.floor(position_bins[0]) - margin
    width = math.ceil(position_bins[-1]) + margin + 2 - first
    bases, slope = np.ones((16, len(position_bins) + 2, width), np.complex128), np.empty(width, np.complex128)
    for fraction in range(16):
        # The first two shapes take up the leakage of other lines.
        for place in range(width):
            bases[fraction, 1, place] = place
        for line, position in enumerate(position_bins):
            fill_shape(position + fraction / 16, decay, first, count, bases[fraction, line + 2], slope)
        orthonormalize(bases[fraction])
    match = np.zeros(shift_bins.shape)
    for scan in range(len(values)):
        for trial in range(shift_bins.shape[1]):
            whole, fraction = divmod(round(16 * shift_bins[scan, trial]), 16)
            if first + whole < 0 or first + whole + width > values.shape[1]:
                continue
            near, basis = values[scan, first + whole : first + whole + width], bases[fraction]
            noise, explained = sigma[scan] ** 2, 0.0
            for line in range(2, len(basis)):
                part = inner(basis[line], near)
                explained += part.real**2 + part.imag**2 - 2 * noise
            leakage = 0.0
            for line in range(2):
                part = inner(basis[line], near)
                leakage += part.real**2 + part.imag**2
            power = max(inner(near, near).real - 0.97 * leakage - 2 * (width - 2) * noise, explained)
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
