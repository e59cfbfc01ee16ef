"""Finding the calibration with no calibrants, by weighing every lock that the formulas offer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ftms.arrays import Flags, Floats, Integers
from ftms.constants import ELECTRON_MASS_DA
from processing.assignment.evidence import Contenders, settle
from processing.assignment.observed import Observed
from processing.assignment.plausibility import Plausibility, judge_curve
from processing.assignment.ridges import Ridge, find_ridges
from processing.assignment.space import Space
from processing.calibration.readings import CH2_DA, Readings, error_ppb, rms, without_error
from processing.calibration.scatter import Scatter
from processing.calibration.smooth import fit_smooth

WIDEST_SEARCH_PPM = 200.0
SURE = 0.9

_MOST_WITNESSES = 1200
_MOST_VOTERS = 400
_WITNESS_WINDOWS = 12
_MOST_SERIES = 12_000
_LEAST_LOG_ODDS = 7.0
_LEAST_SHARE_OF_BEST = 0.3
_MOST_RIDGES = 4
FEWEST_FORMULAS = 8
_LEAST_SURE_SHARE, _ENOUGH_FORMULAS = 0.2, 50
_FEWEST_LINKS = 100
_REFITS = 2
# A ridge this sharp needs one refit fewer.
_SHARP_PPM = 0.2
_ROUNDS = 6
_RIPPLES = 6
# The peaks of a spectrum are far from independent, so they weigh only as much as this many would.
_WORTH_OF_THE_PEAKS = 30
_WORTH_OF_RARITY = 4.0


@dataclass(frozen=True, eq=False)
class BlindLock:
    """Peaks with sure formulas under one curve of error. `score` is in natural logarithms of odds."""

    sign: int
    rows: Integers
    true_mz: Floats
    is_adduct: Flags
    error_ppm: float
    oxygen_per_carbon: float
    curve: Plausibility
    mirrored_curve: Plausibility
    """Had the same atoms the opposite charge."""
    score: float

    def mirrored(self) -> "BlindLock":
        """The same atoms with the opposite charge. Adducts have only the one."""
        kept, true_mz = ~self.is_adduct, self.true_mz + 2 * self.sign * ELECTRON_MASS_DA
        return replace(
            self,
            sign=-self.sign,
            rows=self.rows[kept],
            true_mz=true_mz[kept],
            is_adduct=self.is_adduct[kept],
            error_ppm=self.error_ppm - 2e6 * self.sign * ELECTRON_MASS_DA / float(np.median(true_mz)),
            curve=self.mirrored_curve,
            mirrored_curve=self.curve,
        )

    def agrees_with(self, other: "BlindLock") -> bool:
        """Whether both give most of their common peaks the same atoms. Electrons aside, as polarity moves those."""
        _, own, others = np.intersect1d(self.rows, other.rows, return_indices=True)
        electrons_da = (self.sign - other.sign) * ELECTRON_MASS_DA
        same = np.abs(self.true_mz[own] + electrons_da - other.true_mz[others]) < 1e-6
        return bool(len(own) and same.mean() > 0.5)


def find_locks(spaces: Mapping[int, Space], readings: Readings, width_da: Floats, search_ppm: float) -> list[BlindLock]:
    """The best first. `spaces` has one for each sign of charge, and `readings` are by rising m/z."""
    witnesses = tallest_throughout(readings, _MOST_WITNESSES)
    voters_mz = readings.mz[tallest_throughout(readings, _MOST_VOTERS)]
    spaces = {sign: space.likeliest(_MOST_SERIES) for sign, space in spaces.items()}
    ridges = {sign: find_ridges(space, voters_mz, min(search_ppm, WIDEST_SEARCH_PPM)) for sign, space in spaces.items()}
    least = max(_LEAST_LOG_ODDS, *(_LEAST_SHARE_OF_BEST * found[0].log_odds for found in ridges.values()))
    locks = [
        _follow(spaces[sign], sign, ridge, readings, width_da, witnesses)
        for sign, found in ridges.items()
        for ridge in _distinct([ridge for ridge in found if ridge.log_odds >= least], voters_mz)
    ]
    return sorted((lock for lock in locks if lock), key=lambda lock: -lock.score)


def tallest_throughout(readings: Readings, count: int) -> Integers:
    """Half for their height alone, and half for their height within a stretch of m/z, so that the ends are heard."""
    tallest_first = np.argsort(-readings.abundance, kind="stable")
    if np.ptp(readings.abundance) == 0:
        tallest_first = np.random.default_rng(0).permutation(len(readings))
    low, high = np.quantile(readings.mz, [0.002, 0.998])
    edges = np.linspace(low, high, _WITNESS_WINDOWS + 1)
    window = np.searchsorted(edges[1:-1], readings.mz[tallest_first])
    rank = np.arange(len(window))
    for index in range(_WITNESS_WINDOWS):
        rows = np.flatnonzero(window == index)
        rank[rows] = np.minimum(rows, _WITNESS_WINDOWS * np.arange(len(rows)))
    return np.sort(tallest_first[np.argsort(rank, kind="stable")[:count]])


def _distinct(ridges: list[Ridge], mz: Floats) -> list[Ridge]:
    kept: list[Ridge] = []
    for ridge in ridges:
        gaps = (
            np.median(np.abs(ridge.error_ppm(mz) - other.error_ppm(mz))) / max(ridge.scale_ppm, other.scale_ppm)
            for other in kept
        )
        if all(gap > 2 for gap in gaps):
            kept.append(ridge)
    return kept[:_MOST_RIDGES]


def _unbroken(keys: Integers, mz: Floats) -> Flags:
    """Where series abound, the longest run of m/z that they bridge. A curve that hops to another ridge breaks them."""
    lighter = np.sort(mz[np.isin(keys + 1, keys) | np.isin(keys + 2, keys)])
    if len(lighter) < max(len(mz) / 2, _FEWEST_LINKS):
        return np.ones(len(mz), bool)
    run = max(np.split(lighter, np.flatnonzero(np.diff(lighter) > 2 * CH2_DA) + 1), key=len)
    return (mz > run[0] - 2 * CH2_DA) & (mz < run[-1] + 2.5 * CH2_DA)


def _follow(
    space: Space, sign: int, ridge: Ridge, readings: Readings, width_da: Floats, witnesses: Integers
) -> BlindLock | None:
    """Assign the witnesses along a ridge, refit, and score the outcome."""
    heard = readings[witnesses]
    mz, scale_ppb = (
        without_error(heard.mz, 1e3 * ridge.error_ppm(heard.mz)),
        np.full(len(heard), 1.3e3 * ridge.scale_ppm),
    )
    for remaining in reversed(range(_REFITS + (ridge.scale_ppm > _SHARP_PPM))):
        order = np.argsort(mz)
        seen = Observed.of(mz[order], heard.abundance[order], width_da[witnesses[order]], scale_ppb[order], None)
        side = Contenders(space, seen)
        belief = settle(side, seen, _ROUNDS)
        sure = np.flatnonzero(belief.weight > (SURE if not remaining else 0.6))
        sure = sure[_unbroken(side.keys[sure], side.found.mz[sure])]
        if len(sure) < max(FEWEST_FORMULAS, 0 if remaining else min(_LEAST_SURE_SHARE * len(heard), _ENOUGH_FORMULAS)):
            return None
        rows, true_mz = order[side.found.peak[sure]], side.found.mz[sure]
        if remaining:
            mz = fit_smooth(heard[rows], true_mz, _RIPPLES).mz(heard)
            scale_ppb = Scatter.fit(heard[rows], error_ppb(mz[rows], true_mz)).ppb(heard) * (1 + 5 / len(rows))

    # Each explained peak is worth the sharpness of its match: its density there, over one peak in 0.1 Da.
    sharpness = belief.weight @ (np.log1p(0.1 * side.likelihood) + np.minimum(belief.log_gain, 0))
    sharpness += belief.claim @ np.log1p(0.04 / seen.scale_da[side.sighted.peak])
    before_ppm = error_ppb(heard.mz[rows], true_mz) / 1e3
    scatter_ppm = max(rms(error_ppb(mz[rows], true_mz)) / 1e3, 0.01)
    curve, mirrored = (
        judge_curve(true_mz, before_ppm - 1e6 * shift_da / true_mz, scatter_ppm, (heard.mz[0], heard.mz[-1]))
        for shift_da in (0, 2 * sign * ELECTRON_MASS_DA)
    )
    rarity = float(space.families.rarity[side.family[sure]].mean())
    score = sharpness * min(_WORTH_OF_THE_PEAKS / len(heard), 1) + curve.log_density - _WORTH_OF_RARITY * rarity
    oxygen_per_carbon = np.median(space.families.oxygen[side.family[sure]] / np.maximum(side.found.carbon[sure], 1))
    return BlindLock(
        sign,
        witnesses[rows],
        true_mz,
        space.families.added[side.family[sure], 2:].sum(axis=1) > 0,
        float(np.median(before_ppm)),
        float(oxygen_per_carbon),
        curve,
        mirrored,
        float(score),
    )
