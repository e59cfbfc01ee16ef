"""The false discovery rate.

A formula's confidence allows for rivals, and for a stranger that falls on it by chance. It cannot allow for a whole
series of strangers that vouch for each other. Decoys measure that: the same formulas, all moved by a mass that means
nothing, are offered the peaks that are left over, under the same rules. If decoys take a share `p` of those, the real
formulas will have taken `p` of all the strangers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ftms.arrays import Floats
from processing.assignment.evidence import Beliefs, Contenders, settle
from processing.assignment.observed import Observed
from processing.assignment.space import Space

# Clear of the usual near-coincidences, such as C₃ with SH₄ (3.4 mDa), ¹³C with CH (4.5) and N with CH₂ (12.6).
_SHIFTS_DA = (0.00731, -0.00943, 0.01417, -0.01633, 0.01979)
_LARGEST_SHARE = 0.8


class DecoyWins(NamedTuple):
    confidence: Floats
    """Rising."""
    worth: float
    """How many wrong formulas each stands for."""


def decoy_wins(space: Space, real: Contenders, belief: Beliefs, seen: Observed) -> list[DecoyWins]:
    """For each set of decoys. A formula that has its own peak is not free to take a stranger, so it has no decoy."""
    peak, weight = np.append(real.found.peak, real.sighted.peak), np.append(belief.weight, belief.claim)
    spoken_for = np.bincount(peak, weight, len(seen)) > 0.5
    left, taken = np.flatnonzero(~spoken_for), real.keys[belief.weight > 0.5]
    wins = []
    for shift_da in _SHIFTS_DA:
        found = space.candidates(seen.mz[left], seen.reach_da[left], shift_da)
        found = replace(found, peak=left[found.peak])[~np.isin(space.keys(found), taken, kind="sort")]
        weight = settle(Contenders(space, seen, found), seen, spoken_for=spoken_for).weight
        confidence = np.sort(weight[weight > 0.5])
        wins.append(DecoyWins(confidence, 1 / (1 - min(len(confidence) / (len(left) + 1), _LARGEST_SHARE))))
    return wins


def q_values(confidence: Floats, decoys: list[DecoyWins]) -> Floats:
    """For each formula, the lowest false discovery rate of any list that is cut by confidence and includes it.

    The sets with the most and the fewest wins are left out: one may happen to lie on a large family of strangers.

    >>> q_values(np.array([1.0, 0.5, 1.0, 1.0]), 3 * [DecoyWins(np.array([0.6]), 1.0)]).tolist()
    [0.0, 0.375, 0.0, 0.0]
    """
    order = np.argsort(-confidence)
    falling = confidence[order]
    by_set = np.sort([worth * (len(each) - np.searchsorted(each, falling)) for each, worth in decoys], axis=0)
    wins = by_set[1:-1].mean(axis=0)
    rate = (np.cumsum(1 - falling) + wins) / np.arange(1, len(order) + 1)
    q_value = np.empty(len(order))
    q_value[order] = np.minimum(np.minimum.accumulate(rate[::-1])[::-1], 1)
    return q_value
