"""Assigned formulas against the truth."""

from typing import Any

import numpy as np

from ftms.arrays import Flags, Floats
from processing.assignment.assign import Assignment
from scenarios.scoring.matching import neighbours
from twin import Truth

# In a blend, a formula is right if its ion is at least this strong beside the strongest.
_LEAST_SHARE = 1 / 3


def score_formulas(assignment: Assignment, truth: Truth) -> dict[str, Any]:
    """A formula is right if its ion's line lies within the peak's width, and is a real part of the peak.

    `false_share` is of the monoisotopic formulas, as the stated rate is.
    """
    formulas, peaks = assignment.formulas, assignment.peaks
    is_right, is_monoisotopic_ion = _judge(assignment, truth, np.fmax(peaks.width_hz, 1e-8 * peaks.frequency_hz))
    monoisotopic, heavy = formulas.is_monoisotopic, formulas.isotopologue != ""

    def share(rows: Flags, among: Flags) -> float:
        return float(rows[among].mean()) if among.any() else np.nan

    return {
        "formulas": int(monoisotopic.sum()),
        "wrong_formulas": int((monoisotopic & ~is_right).sum()),
        "false_share": share(~is_right, monoisotopic),
        "stated_false_discovery_rate": assignment.false_discovery_rate,
        "recall": share(is_right, is_monoisotopic_ion),
        "isotopologues": int(heavy.sum()),
        "isotopologue_false_share": share(~is_right, heavy),
    }


def _judge(assignment: Assignment, truth: Truth, width_hz: Floats) -> tuple[Flags, Flags]:
    """For each peak: whether its formula is right, and whether its strongest ion is monoisotopic."""
    formulas, lines, peaks_hz = assignment.formulas, truth.main_lines, assignment.peaks.frequency_hz
    strongest, strongest_monoisotopic, own = np.zeros((3, len(peaks_hz)))
    for rows, ions in neighbours(peaks_hz, lines.frequency_hz, float(width_hz.max(initial=0))):
        amplitude = lines.amplitude[ions] * (np.abs(lines.frequency_hz[ions] - peaks_hz[rows]) <= width_hz[rows])
        label = truth.ions.isotopologue[ions]
        is_named = (truth.ions.ion_formula[ions] == formulas.ion_formula[rows]) & (label == formulas.isotopologue[rows])
        for best, counts in ((strongest, True), (strongest_monoisotopic, label == ""), (own, is_named)):
            best[rows] = np.maximum(best[rows], amplitude * counts)
    return (own > 0) & (own >= _LEAST_SHARE * strongest), (strongest > 0) & (strongest_monoisotopic == strongest)
