"""Walking calibration (Savory et al. 2011): a law of its own for each 14 Da."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ftms.arrays import Floats
from ftms.mass_laws import MassLaw, StoredLaw
from processing.calibration.laws import frequency_law, parse_terms, solve_relative, term_values
from processing.calibration.matching import nearest_rows
from processing.calibration.readings import CH2_DA, Correction, Readings

# A window takes in the homologues on both sides of its centre, with their ¹³C₂ peaks.
_REACH_DA = CH2_DA + 2.2


class WalkingCorrection(Correction):
    kind: Literal["walking"] = "walking"
    frequency_law: StoredLaw
    terms: str
    centers_mz: tuple[float, ...] = Field(min_length=1)
    coefficients: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if list(map(len, self.coefficients)) != [len(parse_terms(self.terms))] * len(self.centers_mz):
            raise ValueError("each segment needs one coefficient for each term.")
        return self

    def mz(self, readings: Readings) -> Floats:
        coefficients = np.array(self.coefficients)[nearest_rows(np.array(self.centers_mz), readings.mz)]
        return np.sum(term_values(self.terms, self.frequency_law, readings) * coefficients, axis=1)

    @property
    def uses_abundance(self) -> bool:
        return len(self.coefficients[0]) > 2


def fit_walking(readings: Readings, true_mz: Floats, law: MassLaw | None, terms: str) -> WalkingCorrection:
    """Fit the calibrants of 28 Da, for use in the middle 14. Where they are too few, the window widens.

    The segments are centred on the homologues of the most abundant calibrant.
    """
    law = frequency_law(law, law.analyzer if law else "icr")
    values = term_values(terms, law, readings)
    least_count = min(3 * (values.shape[1] - 1), len(readings))
    anchor_mz = readings.mz[np.argmax(readings.abundance)]
    centers_mz = anchor_mz + CH2_DA * np.unique(np.rint((readings.mz - anchor_mz) / CH2_DA))
    coefficients = []
    for center_mz in centers_mz:
        distance = np.abs(readings.mz - center_mz)
        reach = max(_REACH_DA, np.partition(distance, least_count - 1)[least_count - 1])
        rows = distance <= reach
        coefficients.append(tuple(solve_relative(values[rows], true_mz[rows]).tolist()))
    return WalkingCorrection(
        frequency_law=law, terms=terms, centers_mz=tuple(centers_mz.tolist()), coefficients=tuple(coefficients)
    )
