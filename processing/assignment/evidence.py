"""How likely each candidate formula is.

A peak is one of its candidates, an isotopologue of another peak, or a stranger. A candidate's odds against a stranger
come from its mass error, from how full its family is, from its neighbours in the Kendrick and van Krevelen lattice
and their heights, and from its isotopologues. All of these depend on the other peaks' formulas, so they are settled
together, in rounds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ftms.arrays import Flags, Floats, Integers
from processing.assignment.families import Entries, reweigh
from processing.assignment.isotopologues import predict
from processing.assignment.observed import REGION_DA, Observed, t_density
from processing.assignment.space import NEIGHBOUR_STEPS, Candidates, Space

_ROUNDS = 10
# Neighbours overrate a formula at the edge of a family, where the next one is often absent.
_CAUTION = 2.0
_NEIGHBOUR_COUNT = 2 * len(NEIGHBOUR_STEPS)
_HIGHEST_PRESENCE = 0.9
# A family's expected count is worth this many sightings.
_PRIOR_SIGHTINGS = 0.5
_LASTING_RARITY = 0.4
_NEIGHBOUR_LEVEL_SCALE = 0.5
_HIGHEST_DETECTION = 0.9
# Any real ion has a ¹³C peak, whatever its formula, so finding one says little.
_MOST_LOG_GAIN, _MOST_TELLING_LOG_GAIN = 0.7, 3.0
_LOG_GAIN_RANGE = (-6.0, 4.0)


class Contenders:
    """Candidates, real or decoy, with what does not change from round to round.

    A formula keeps only its best peak, and `certainty` is the chance that this is the right one.
    """

    def __init__(self, space: Space, seen: Observed, found: Candidates | None = None) -> None:
        found = space.candidates(seen.mz, seen.reach_da) if found is None else found
        likelihood = t_density(seen.mz[found.peak] - found.mz, seen.scale_da[found.peak])
        keys = space.keys(found)
        order = np.argsort(keys)
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self.certainty = np.ones(len(first))
        if len(first) < len(order):
            # A side lobe or a spike beside a peak is the weaker of the two.
            fit = likelihood * np.exp(seen.level[found.peak] - seen.level.max()) + 1e-300
            order = np.lexsort((-fit, keys))
            self.certainty = fit[order[first]] / np.add.reduceat(fit[order], first)
        best = order[first]
        self.found, self.likelihood = found[best], likelihood[best]
        self.keys = keys[best]
        self.neighbours = _neighbours(self.keys)
        self.family = space.series.family[self.found.series]
        self.group = space.families.group
        self.family_odds = np.exp(-space.families.rarity)
        self.family_sizes = space.family_sizes(seen.mz[0], seen.mz[-1])
        self.ordinariness = np.exp(-space.strangeness(self.found))
        self.lasting_odds = (self.family_odds[self.family] * self.ordinariness) ** _LASTING_RARITY
        charge = np.abs(space.families.charge[self.family])
        self.isotopologues = predict(
            space.atoms, space.counts(self.found), charge, self.found.mz, self.found.peak, seen
        )
        expected = self.isotopologues.expected
        self.sighted_rows = np.flatnonzero(expected.likelihood)
        self.sighted = expected[self.sighted_rows]


@dataclass(eq=False)
class Beliefs:
    """`weight` is the probability of each candidate, and `claim` that of each sighted isotopologue."""

    weight: Floats
    claim: Floats
    log_gain: Floats
    detection: Floats

    @classmethod
    def blank(cls, side: Contenders) -> "Beliefs":
        weight, log_gain = np.zeros((2, len(side.found)))
        return cls(weight, np.zeros(len(side.sighted)), log_gain, np.full(len(side.isotopologues.labels), 0.5))


def settle(side: Contenders, seen: Observed, rounds: int = _ROUNDS, spoken_for: Flags | None = None) -> Beliefs:
    """Peaks that are `spoken_for` are no strangers, though they have no candidates here."""
    belief, peak = Beliefs.blank(side), side.found.peak
    unexplained = monoisotopic = np.full(len(seen), 0.5)
    for index in range(rounds):
        strangers = _stranger_density(seen, unexplained if spoken_for is None else unexplained * ~spoken_for)
        strangers *= _CAUTION if index == rounds - 1 else 1
        odds = _density(side, belief, seen, monoisotopic, index == 0) / strangers[peak]
        total_odds = 1 + _by_peak(seen, peak, odds)
        unexplained = (1 - _claim_isotopologues(side, belief, seen, strangers, total_odds)) / total_odds
        belief.weight, monoisotopic = odds * unexplained[peak], unexplained * (total_odds - 1)
    entries = Entries(
        peak,
        side.keys // NEIGHBOUR_STEPS[-1],
        belief.weight,
        np.log(side.likelihood * side.ordinariness) + belief.log_gain,
        (seen.mz[peak] - side.found.mz) / seen.scale_da[peak],
        -np.log(side.family_odds[side.family]),
    )
    belief.weight = reweigh(entries, len(seen)) * side.certainty
    _claim_isotopologues(side, belief, seen, strangers, total_odds)
    return belief


def _neighbours(keys: Integers) -> csr_array:
    starts, ends = [], []
    for step in NEIGHBOUR_STEPS:
        place = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)
        starts.append(np.flatnonzero(keys[place] == keys + step))
        ends.append(place[starts[-1]])
    rows, columns = np.concatenate(starts + ends), np.concatenate(ends + starts)
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(keys), len(keys)))


def _by_peak(seen: Observed, peak: Integers, values: Floats) -> Floats:
    return np.bincount(peak, values, len(seen)).astype(np.float64, copy=False)


def _stranger_density(seen: Observed, unexplained: Floats) -> Floats:
    """In m/z and level, from the other peaks of each region."""
    others = np.bincount(seen.region, unexplained + 0.02)[seen.region] - unexplained + 0.1
    return others / REGION_DA * (seen.level_density(unexplained) if seen.has_levels else 1)


def _density(side: Contenders, belief: Beliefs, seen: Observed, monoisotopic: Floats, is_first: bool) -> Floats:
    """Of a peak at this m/z and level that is this candidate."""
    peak, weight = side.found.peak, belief.weight
    support = side.neighbours @ weight
    # The square keeps two chance matches from vouching for each other.
    presence = (
        _base_rate(side, weight, monoisotopic.sum(), is_first) * side.ordinariness + (support / _NEIGHBOUR_COUNT) ** 2
    )
    presence = np.minimum(presence, _HIGHEST_PRESENCE)
    density = presence / (1 - presence) * side.likelihood * side.lasting_odds * np.exp(belief.log_gain)
    if not seen.has_levels:
        return density
    level = seen.level[peak]
    surprise = level - (side.neighbours @ (weight * level)) / (support + 1e-12)
    trust = support / (support + 0.5)
    return density * (
        trust * t_density(surprise, _NEIGHBOUR_LEVEL_SCALE, 3) + (1 - trust) * seen.level_density(monoisotopic)[peak]
    )


def _base_rate(side: Contenders, weight: Floats, count: float, is_first: bool) -> Floats:
    """The share of a family's formulas that are present, judged by the other members and by the family's group."""
    rate = side.family_odds * (count + 1) / (side.family_odds @ side.family_sizes)
    if is_first:
        return rate[side.family]
    sightings = np.bincount(side.family, weight, len(rate))
    in_group, due = (np.bincount(side.group, each)[side.group] for each in (sightings, rate * side.family_sizes))
    rate = (
        rate[side.family] * (in_group[side.family] - weight + _PRIOR_SIGHTINGS) / (due[side.family] + _PRIOR_SIGHTINGS)
    )
    return (sightings[side.family] - weight + _PRIOR_SIGHTINGS) / (
        side.family_sizes[side.family] + _PRIOR_SIGHTINGS / (rate + 1e-300)
    )


def _claim_isotopologues(
    side: Contenders, belief: Beliefs, seen: Observed, strangers: Floats, total_odds: Floats
) -> Floats:
    """Update what the isotopologues say of their parents, and return the chance that each peak is one."""
    expected, sighted, rows = side.isotopologues.expected, side.sighted, side.sighted_rows
    absent = 1 - belief.detection[expected.pattern] * expected.visible
    odds = belief.detection[sighted.pattern] * sighted.likelihood / strangers[sighted.peak] / absent[rows]
    share = np.zeros(len(expected))
    share[rows] = odds / (odds + total_odds[sighted.peak])

    log_gain = np.log(absent)
    most = np.where(side.isotopologues.is_telling, _MOST_TELLING_LOG_GAIN, _MOST_LOG_GAIN)[sighted.pattern]
    # A peak that has a formula of its own may hide the isotopologue, but does not speak for it.
    excused = np.minimum(log_gain[rows] + np.log1p(odds), 0)
    log_gain[rows] = np.clip(log_gain[rows] + np.log1p(odds / total_odds[sighted.peak]), excused, most)
    belief.log_gain = np.clip(np.bincount(expected.parent, log_gain, len(side.found)), *_LOG_GAIN_RANGE)
    belief.detection = _detection(side, belief.weight[expected.parent] * expected.visible, share)

    parent_weight = belief.weight[sighted.parent]
    strength = _by_peak(seen, sighted.peak, parent_weight * odds)
    claimed = np.minimum(_by_peak(seen, sighted.peak, parent_weight * share[rows]), 1 - 1 / (1 + strength))
    belief.claim = parent_weight * odds * (claimed / (strength + 1e-300))[sighted.peak]
    return claimed


def _detection(side: Contenders, due: Floats, share: Floats) -> Floats:
    """How often each pattern is listed when it is tall enough. Lists may lack isotopologues, or not resolve some."""
    pattern, count = side.isotopologues.expected.pattern, len(side.isotopologues.labels)
    found, tried = np.bincount(pattern, due * share, count), np.bincount(pattern, due, count)
    overall = (found.sum() + 0.5) / (tried.sum() + 1)
    detection = (found + 2 * overall) / (tried + 2)
    # A false family must not excuse itself for the isotopologues that it lacks.
    return np.minimum(
        np.maximum(detection, 0.8 * overall * np.array(side.isotopologues.is_telling)), _HIGHEST_DETECTION
    )
