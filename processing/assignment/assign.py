"""From raw masses to recalibrated masses and formulas."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ftms.arrays import Floats, Integers
from ftms.errors import InputError
from ftms.formats.calibrants import Calibrants
from ftms.mass_laws import MassLaw
from ftms.peaks import ION, PeakList
from ftms.transient import Polarity
from processing.assignment.decoys import decoy_wins, q_values
from processing.assignment.evidence import Contenders, settle
from processing.assignment.formulas import Formulas, best_of_each, formula_texts, tabulate
from processing.assignment.lock import SURE, tallest_throughout
from processing.assignment.observed import Observed
from processing.assignment.settings import AssignmentSettings
from processing.assignment.space import Space
from processing.assignment.start import Start, find_start
from processing.calibration.matching import nearest_rows
from processing.calibration.readings import Readings, error_ppb
from processing.calibration.result import EXTRAPOLATED, Calibration, fit_calibration, usable_method
from processing.calibration.scatter import Scatter

_FEWEST_TO_RECALIBRATE = 8
_LEAST_GROWTH = 1.04
_MOST_CALIBRANTS = 20_000
_MOST_IN_FIRST_ROUND = 40_000
_LOW_EXPLAINED_SHARE = 0.5
_NOTABLE_EXTRAPOLATED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Assignment:
    """`peaks` are all that were given, in their order, with recalibrated m/z. `formulas` has a row for each."""

    peaks: PeakList
    formulas: Formulas
    calibration: Calibration | None
    polarity: Polarity
    preset: str
    elements: str
    ions: tuple[str, ...]
    false_discovery_rate: float
    """The estimated share of the monoisotopic formulas that are wrong; NaN if there are none."""
    warnings: tuple[str, ...]


class _Sure(NamedTuple):
    rows: Integers
    mz: Floats
    counts: Integers


def assign_formulas(
    peaks: PeakList,
    settings: AssignmentSettings | None = None,
    calibrants: Calibrants | Calibration | None = None,
    *,
    law: MassLaw | None = None,
    claimed_polarity: Polarity | None = None,
) -> Assignment:
    """Calibrate and assign. With no `calibrants` the calibration is found blind, or refused with an `InputError`.

    A `Calibration` is applied as it is. `law` is the one that gave the peaks their m/z, if it is known.
    `claimed_polarity` is the file's, which the masses may overrule.
    """
    settings = settings or AssignmentSettings()
    usable = np.flatnonzero((peaks.kind == ION) & (peaks.mz > 0) & np.isfinite(peaks.mz))
    if len(usable) == 0:
        raise InputError("There are no peaks with an m/z, so there is nothing to assign.")
    # A list may repeat a peak, once for each formula that another program gave it.
    _, first, repeats = np.unique(peaks.mz[usable], return_index=True, return_inverse=True)
    distinct = usable[first]
    readings, width_da = Readings.of(peaks)[distinct], (peaks.mz / np.fmax(peaks.resolving_power, 1))[distinct]
    width_da[~(peaks.resolving_power[distinct] > 1)] = 0
    # The fits are too small to gain from the threads of BLAS.
    with threadpool_limits(1):
        start = find_start(peaks, distinct, width_da, settings, calibrants, law, claimed_polarity)
        calibration, scale_ppb = _iterate(start, readings, width_da, settings, law)
    corrected = calibration.apply(peaks) if calibration else peaks

    seen, order = _observe(corrected.mz[distinct], readings, width_da, scale_ppb, settings)
    side = Contenders(start.space, seen)
    belief = settle(side, seen)
    winners = best_of_each(side.found.peak, belief.weight)
    claimed = np.bincount(side.sighted.peak, belief.claim, len(seen))[side.found.peak[winners]]
    winners = winners[belief.weight[winners] > np.maximum(claimed, min(0.5, 1 - settings.false_discovery_rate))]
    q_value = q_values(belief.weight[winners], decoy_wins(start.space, side, belief, seen))
    passes = q_value <= settings.false_discovery_rate
    table = tabulate(start.space, side, belief, seen, winners[passes], q_value[passes])

    source, place = np.full(len(peaks), -1), np.full(len(distinct), -1)
    place[order] = np.arange(len(order))
    source[usable] = place[repeats]
    formulas = _with_held_out_errors(table.spread(source, peaks.mz), calibration)
    warnings = (
        *start.warnings,
        *(calibration.warnings if calibration else ()),
        *_doubts(corrected, formulas, len(winners)),
    )
    rate = float(q_value[passes].max()) if passes.any() else np.nan
    ions = tuple(kind.name for kind in start.space.ion_types)
    return Assignment(
        corrected, formulas, calibration, start.polarity, start.preset, start.elements, ions, rate, warnings
    )


def _observe(
    mz: Floats, readings: Readings, width_da: Floats, scale_ppb: Floats, settings: AssignmentSettings
) -> tuple[Observed, Integers]:
    order = np.argsort(mz)[: np.count_nonzero(np.isfinite(mz))]
    if len(order) == 0:
        raise InputError("The calibration gives no peak an m/z. Is it from this instrument?")
    return Observed.of(
        mz[order], readings.abundance[order], width_da[order], scale_ppb[order], settings.tolerance_ppm
    ), order


def _iterate(
    start: Start, readings: Readings, width_da: Floats, settings: AssignmentSettings, law: MassLaw | None
) -> tuple[Calibration | None, Floats]:
    """Assign, calibrate the original masses on the sure monoisotopic peaks, and repeat while those grow in number."""
    mz, scale_ppb, sure = start.mz, start.scale_ppb, None
    for remaining in reversed(range(settings.calibration_rounds if start.may_recalibrate else 0)):
        # The first round's errors are wide beyond the lock, so a long list would have very many candidates.
        rows = tallest_throughout(readings, _MOST_IN_FIRST_ROUND if sure is None and remaining else len(readings))
        seen, order = _observe(mz[rows], readings[rows], width_da[rows], scale_ppb[rows], settings)
        latest = _sure_peaks(start.space, seen, rows[order])
        if len(latest.rows) < _FEWEST_TO_RECALIBRATE:
            break
        has_grown = sure is None or len(latest.rows) > _LEAST_GROWTH * len(sure.rows)
        sure = latest
        if not (has_grown and remaining):
            break
        method = usable_method(settings.calibration, law, readings[sure.rows], roughly=True)
        mz = method.fit(readings[sure.rows], sure.mz).mz(readings)
        scale_ppb = Scatter.fit(readings[sure.rows], error_ppb(mz[sure.rows], sure.mz)).ppb(readings)
    if sure is None:
        return start.calibration(), scale_ppb
    names = formula_texts(start.space.atoms, sure.counts)
    calibration = fit_calibration(readings[sure.rows], sure.mz, names, settings.calibration, law)
    assert calibration.calibrants is not None
    return calibration, Scatter.fit(readings[sure.rows], calibration.calibrants.held_out_error_ppb).ppb(readings)


def _sure_peaks(space: Space, seen: Observed, order: Integers) -> _Sure:
    side = Contenders(space, seen)
    sure = np.flatnonzero((settle(side, seen).weight > SURE) & seen.is_clear[side.found.peak])
    sure = sure[np.argsort(side.found.mz[sure])]
    found = side.found[sure[np.linspace(0, len(sure) - 1, min(len(sure), _MOST_CALIBRANTS)).astype(int)]]
    return _Sure(order[found.peak], found.mz, space.counts(found))


def _with_held_out_errors(formulas: Formulas, calibration: Calibration | None) -> Formulas:
    """A peak that was no calibrant is held out as it is."""
    error_ppm = formulas.error_ppm
    if calibration and (used := calibration.calibrants):
        used = used[np.argsort(used.mz * (1 + 1e-9 * used.error_before_ppb))]
        measured_mz = used.mz * (1 + 1e-9 * used.error_before_ppb)
        row = nearest_rows(measured_mz, formulas.mz_measured)
        was_used = np.abs(measured_mz[row] / formulas.mz_measured - 1) < 1e-12
        error_ppm = error_ppm + was_used * 1e-3 * (used.held_out_error_ppb - used.error_after_ppb)[row]
    return replace(formulas, held_out_error_ppm=error_ppm)


def _doubts(peaks: PeakList, formulas: Formulas, winner_count: int) -> list[str]:
    has_formula, doubts = formulas.ion_formula != "", []
    if not has_formula.any():
        return [
            f"No formula is sure enough for the false discovery rate; {winner_count:,} are more likely than not. The "
            "column `rivals` lists the candidates. Narrow --elements, or raise --false-discovery-rate."
        ]
    abundance = Readings.of(peaks).abundance * (peaks.kind == ION)
    if (share := abundance[has_formula].sum() / abundance.sum()) < _LOW_EXPLAINED_SHARE:
        doubts.append(
            f"Formulas explain only {share:.0%} of the abundance. The rest may need other --elements or --ions."
        )
    beyond = (np.strings.find(peaks.flags, EXTRAPOLATED) >= 0) & has_formula
    if beyond.sum() > _NOTABLE_EXTRAPOLATED_SHARE * has_formula.sum():
        doubts.append(
            f"{beyond.sum():,} peaks with formulas lie beyond the calibrants, and are flagged {EXTRAPOLATED}."
        )
    return doubts
