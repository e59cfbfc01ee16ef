"""Lines at whole multiples of each ion's frequency, tied to it."""

from collections.abc import Sequence

import numpy as np

from ftms.arrays import Floats, Integers
from ftms.lines import alias_hz
from ftms.numerics.nearest import distance_to_nearest, nearest_rows
from processing.fitting.record import Record
from processing.fitting.rows import FIXED, Rows, in_order, new_rows, norms
from processing.fitting.search import Search

_SAME_LINE_ERRORS = 5.0
_SAME_LINE_BINS = 0.25


def tie_harmonics(record: Record, search: Search, rows: Rows, orders: Sequence[int]) -> tuple[Rows, Integers, Integers]:
    """The refitted rows, with the order of each and the row of its ion.

    Each order in turn is fitted under the prior that the lower ones give, and sharpens it. Blocks hold independent
    noise, so this is the joint fit with one frequency for each ion.
    """
    ions = _without_harmonics(rows, orders, record)
    position, variance = ions["position"].copy(), ions["position_error"] ** 2
    stride = max(orders) + 1
    ions["label"], ions["is_given"] = stride * np.arange(len(ions)) + 1, True
    lines = [ions]
    for multiple in orders:
        harmonics = new_rows(alias_hz(multiple * position, record.count))
        harmonics["label"], harmonics["is_given"] = ions["label"] + multiple - 1, True
        # A harmonic may be too weak to say anything of its own decay, which is one to `order` times its ion's.
        harmonics["decay"] = harmonics["decay_prior"] = ions["decay"] * (1 + multiple) / 2
        spread = np.hypot(ions["decay_error"], ions["decay"] / 2) * multiple
        harmonics["decay_weight"] = np.where(ions["decay_weight"] == FIXED, FIXED, 1 / np.maximum(spread, 1e-6) ** 2)
        # One that falls on another line, or at an end of the band, cannot be measured.
        taken = np.sort(np.concatenate([table["position"] for table in lines]))
        is_clear = distance_to_nearest(harmonics["position"], taken) > _SAME_LINE_BINS
        lines.append(harmonics[is_clear & record.is_inside(harmonics["position"])])
    rows = in_order(*lines)

    for free_order in (*orders, 0):
        ion, order = np.divmod(rows["label"], stride)
        sign = np.sign((order * position[ion] + record.count / 2) % record.count - record.count / 2)
        rows["position"] = rows["position_prior"] = alias_hz(order * position[ion], record.count)
        rows["position_weight"] = np.where(order == free_order, 1 / (order**2 * variance[ion]), FIXED)
        prior = rows[np.argsort(rows["label"])], sign[np.argsort(rows["label"])]
        rows = search.polish(in_order(rows))
        fitted = rows[np.argsort(rows["label"])]
        _sharpen(position, variance, fitted, *prior, stride, free_order)

    ion, order = np.divmod(rows["label"], stride)
    rows["position_error"] = order * np.sqrt(variance[ion])
    # The phase at the first sample inherits the error of the frequency.
    rows["quadrature_error"] = np.hypot(rows["quadrature_error"], np.pi * rows["position_error"] * abs(rows["value"]))
    return rows, order, np.flatnonzero(order == 1)[np.argsort(ion[order == 1])][ion]


def _sharpen(
    position: Floats, variance: Floats, fitted: Rows, prior: Rows, sign: Floats, stride: int, order: int
) -> None:
    own = fitted["label"] % stride == order
    ion = fitted["label"][own] // stride
    position[ion] += (sign * (fitted["position"] - prior["position"]))[own] / order
    variance[ion] = np.minimum(variance[ion], (fitted["position_error"][own] / order) ** 2)


def _without_harmonics(rows: Rows, orders: Sequence[int], record: Record) -> Rows:
    """Drop the lines that the search found where a stronger one has a harmonic."""
    strength, is_harmonic = norms(rows), np.zeros(len(rows), np.bool_)
    for order in orders:
        target = alias_hz(order * rows["position"], record.count)
        nearest = nearest_rows(target, rows["position"])
        error = np.hypot(order * rows["position_error"], rows["position_error"][nearest])
        is_there = np.abs(rows["position"][nearest] - target) < np.maximum(_SAME_LINE_ERRORS * error, _SAME_LINE_BINS)
        is_harmonic[nearest[is_there & (strength[nearest] < strength)]] = True
    return rows[~is_harmonic | rows["is_given"]]
