"""A second opinion on whole families of formulas.

Neighbours vouch for each other, so a family that has won its peaks looks certain even if another would fit them all as
well. Here each family is weighed as one piece of evidence: against every family that covers its peaks, and against
strangers, which would not be centred on its masses.
"""

from dataclasses import dataclass

import numpy as np

from ftms.arrays import Columns, Floats, Integers
from processing.assignment.observed import t_density

_FEWEST_MEMBERS = 4
# Systematic errors make a long family worth only so many independent peaks.
_WORTH = 25.0
_UNCOVERED_COST = 1.5
_MOST_LOG_RATIO = 3.0
_COMPANY_ODDS = 1.5
_STRANGER_LOG_ODDS = -4.5
_STRANGER_RARITY = 0.5
# In units of a peak's scatter: how far a real family may be off centre, and the range of a false one's offset.
_USUAL_OFFSET, _OFFSET_RANGE = 0.35, 5.0


@dataclass(frozen=True, eq=False)
class Entries(Columns):
    """A row for each candidate. Families that differ by one oxygen have consecutive `family` numbers."""

    peak: Integers
    family: Integers
    weight: Floats
    log_fit: Floats
    """Of its mass, its isotopologues and its ratios of atoms."""
    deviation: Floats
    rarity: Floats


def reweigh(entries: Entries, peak_count: int) -> Floats:
    """New weights for the candidates."""
    names, first, family = np.unique(entries.family, return_index=True, return_inverse=True)
    winners = np.flatnonzero(entries.weight > 0.5)
    members = np.bincount(family[winners], minlength=len(names))
    winners = winners[members[family[winners]] >= _FEWEST_MEMBERS]
    if len(winners) == 0:
        return entries.weight
    is_present, rarity = members >= _FEWEST_MEMBERS, entries.rarity[first]
    company = _COMPANY_ODDS * sum(np.isin(names + step, names[is_present]) for step in (-1, 1))

    winner_of_peak = np.full(peak_count, -1)
    winner_of_peak[entries.peak[winners]] = winners
    winner = winner_of_peak[entries.peak]
    rivals = np.flatnonzero((winner >= 0) & (family != family[winner]))
    winner = winner[rivals]
    pairs, pair = np.unique(family[winner] * len(names) + family[rivals], return_inverse=True)
    own, other = np.divmod(pairs, len(names))
    log_ratio = np.clip(entries.log_fit[rivals] - entries.log_fit[winner], -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    evidence = np.bincount(pair, log_ratio) - _UNCOVERED_COST * np.maximum(members[own] - np.bincount(pair), 0)
    log_odds = evidence * np.minimum(_WORTH / members[own], 1) + (company - rarity)[other] - (company - rarity)[own]
    # A rival that is known from other peaks needs no luck to be there.
    log_odds += np.where(is_present[other], rarity[other], 0)
    rival_odds = np.exp(np.minimum(log_odds, 30))[pair]

    count = np.maximum(members, 1)
    offset = np.bincount(family[winners], entries.deviation[winners], len(names)) / count
    centred = t_density(offset, np.sqrt(_USUAL_OFFSET**2 + 1.3 / count), 5)
    stranger_odds = np.exp(_STRANGER_LOG_ODDS + _STRANGER_RARITY * rarity - company) / _OFFSET_RANGE / centred

    total = 1 + stranger_odds[family] + np.bincount(winner, rival_odds, len(entries))
    weight = entries.weight.copy()
    weight[rivals] += entries.weight[winner] * rival_odds / total[winner]
    weight[winners] /= total[winners]
    return weight
