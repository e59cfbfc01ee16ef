"""The false discovery rate.

A formula's confidence allows for rivals, and for a stranger that falls on it by chance. It cannot allow for a whole
series of strangers that vouch for each other. Decoys measure that: the same formulas, all moved by a mass that means
nothing, compete with the real ones under the same rules.
"""

import numpy as np

from ftms.arrays import Floats
from processing.assignment.evidence import Contenders, settle
from processing.assignment.observed import Observed
from processing.assignment.space import Space

# Clear of the usual near-coincidences, such as C₃ with SH₄ (3.4 mDa), ¹³C with CH (4.5) and N with CH₂ (12.6).
_SHIFTS_DA = (0.00731, -0.00943, 0.01417)


def decoy_confidences(space: Space, real: Contenders, seen: Observed) -> list[Floats]:
    """For each set of decoys, the confidence of those that win a peak, had it no real candidates."""
    winners = []
    for shift_da in _SHIFTS_DA:
        decoys = Contenders(space, seen, shift_da)
        truthful, false = settle([real, decoys], seen)
        taken = np.bincount(real.found.peak, truthful.weight, len(seen))[decoys.found.peak]
        wins = false.weight > np.maximum(taken, (1 - taken) / 2)
        winners.append(np.sort(false.weight[wins] / (1 - taken[wins])))
    return winners


def q_values(confidence: Floats, decoys: list[Floats]) -> Floats:
    """For each formula, the lowest false discovery rate of any list that is cut by confidence and includes it.

    The median of the sets counts, as one may happen to lie on a real family.

    >>> q_values(np.array([1.0, 0.5, 1.0, 1.0]), [np.array([0.6])]).tolist()
    [0.0, 0.375, 0.0, 0.0]
    """
    order = np.argsort(-confidence)
    falling = confidence[order]
    wins = np.median([len(each) - np.searchsorted(each, falling) for each in decoys], axis=0)
    rate = (np.cumsum(1 - falling) + wins) / np.arange(1, len(order) + 1)
    q_value = np.empty(len(order))
    q_value[order] = np.minimum(np.minimum.accumulate(rate[::-1])[::-1], 1)
    return q_value
