"""The isotopologues that each candidate formula predicts, and the peaks that could be them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ftms.arrays import Columns, Floats, Integers
from ftms.chemistry.elements import isotopes_of
from processing.assignment.observed import Observed, t_density
from processing.calibration.matching import nearest_rows

# Peak heights stray from isotope ratios by about this much, in the logarithm.
_RATIO_SCALE = 0.25
_FAINTEST_SHARE_OF_FLOOR = 0.4
_RAREST = 1e-4
_MOST_PATTERNS = 150
# Blends with other isotopologues make their masses less sure.
_WIDER = 1.3
_COMMON_ISOTOPE = 0.02


class Pattern(NamedTuple):
    """Substitutions, each a column of the atoms and one of its isotopes, in rising order and with repeats."""

    swaps: tuple[tuple[int, int], ...]
    shift_da: float
    rows: Integers
    ratio: Floats


@dataclass(frozen=True, eq=False)
class Expected(Columns):
    """An isotopologue of a candidate. `peak` is the nearest, and `likelihood` is 0 if that is out of reach."""

    parent: Integers
    pattern: Integers
    mz: Floats
    peak: Integers
    likelihood: Floats
    """The density of the peak's m/z and level, if it is this isotopologue."""
    visible: Floats
    """The chance that it is tall enough to be listed, and not hidden under another peak."""


@dataclass(frozen=True, eq=False)
class Isotopologues:
    expected: Expected
    labels: list[str]
    is_telling: list[bool]
    """For each pattern: whether it is one atom of a common isotope, such as ³⁴S, whose absence speaks against it."""


def predict(
    atoms: Sequence[str], counts: Integers, charge: Integers, mz: Floats, peak: Integers, seen: Observed
) -> Isotopologues:
    """`counts`, `charge`, `mz` and `peak` have a row for each candidate."""
    least_ratio = _FAINTEST_SHARE_OF_FLOOR * np.exp(seen.floor - seen.level)[peak]
    patterns = list(_patterns(atoms, counts, np.maximum(least_ratio, _RAREST) if seen.has_levels else 0 * mz + 0.04))
    sizes = [len(each.rows) for each in patterns]
    parent = np.concatenate([np.zeros(0, np.int64), *(each.rows for each in patterns)])
    level = seen.level[peak[parent]] + np.log(np.concatenate([[], *(each.ratio for each in patterns)]))
    where_mz = mz[parent] + np.repeat([each.shift_da for each in patterns], sizes) / charge[parent]
    nearest = nearest_rows(seen.mz, where_mz)
    miss_da, excess = np.abs(seen.mz[nearest] - where_mz), seen.level[nearest] - level
    near = (miss_da < seen.reach_da[nearest]) & (nearest != peak[parent])
    likelihood = np.zeros(len(parent))
    likelihood[near] = t_density(miss_da[near], _WIDER * seen.scale_da[nearest[near]])
    visible = np.full(len(parent), 0.5)
    if seen.has_levels:
        above_floor = level - seen.floor[nearest]
        likelihood[near] *= t_density(excess[near], _RATIO_SCALE * (1 + np.exp(-above_floor[near]) / 2), 3)
        is_hidden = (miss_da < np.fmax(1.5 * seen.width_da[nearest], seen.reach_da[nearest])) & (excess > 0.7)
        visible = ndtr(above_floor / 0.4 - 0.5) * ~is_hidden
    visible *= where_mz < seen.mz[-1] + seen.reach_da[-1]
    expected = Expected(parent, np.repeat(np.arange(len(patterns)), sizes), where_mz, nearest, likelihood, visible)
    is_telling = [
        len(each.swaps) == 1 and isotopes_of(atoms[each.swaps[0][0]])[each.swaps[0][1]].abundance > _COMMON_ISOTOPE
        for each in patterns
    ]
    labels = [_label(atoms, each.swaps) for each in patterns]
    return Isotopologues(expected[near | (visible > 0.05)], labels, is_telling)


def _patterns(atoms: Sequence[str], counts: Integers, least_ratio: Floats) -> Iterator[Pattern]:
    """Breadth first. A pattern keeps the candidates for which it is tall enough, and only those grow it further."""
    swaps = [(column, rank) for column, atom in enumerate(atoms) for rank in range(1, len(isotopes_of(atom)))]
    columns = counts.T.copy()
    queue = [Pattern((), 0.0, np.arange(len(counts)), np.ones(len(counts)))]
    for pattern in queue:
        least = least_ratio[pattern.rows] / pattern.ratio
        lowest = least.min(initial=np.inf)
        for swap in swaps[swaps.index(pattern.swaps[-1]) if pattern.swaps else 0 :]:
            usual, rare = (isotopes_of(atoms[swap[0]])[rank] for rank in (0, swap[1]))
            odds = rare.abundance / usual.abundance / (pattern.swaps.count(swap) + 1)
            if odds * columns[swap[0]].max(initial=0) < lowest or len(queue) > _MOST_PATTERNS:
                continue
            factor = odds * (columns[swap[0]][pattern.rows] - sum(column == swap[0] for column, _ in pattern.swaps))
            kept = np.flatnonzero(factor >= least)
            if len(kept):
                shift_da = pattern.shift_da + rare.mass_da - usual.mass_da
                queue.append(
                    Pattern((*pattern.swaps, swap), shift_da, pattern.rows[kept], pattern.ratio[kept] * factor[kept])
                )
                yield queue[-1]


def _label(atoms: Sequence[str], swaps: tuple[tuple[int, int], ...]) -> str:
    """As `fine_structure` writes it."""
    ordered = sorted(set(swaps), key=lambda swap: (min(swap[0], 2), atoms[swap[0]], swap[1]))
    return " ".join(f"{isotopes_of(atoms[column])[rank].name}{swaps.count((column, rank))}" for column, rank in ordered)
