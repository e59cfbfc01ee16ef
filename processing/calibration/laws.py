"""Calibration laws: sums of terms in frequency, abundance and total charge, and the forms of Francl and Bruker."""

import re
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.mass_laws import FranclLaw, LedfordLaw, MassLaw, OrbitrapLaw, StoredLaw
from processing.calibration.readings import Correction, Readings

_POWER = r"\d{1,2}(?:\.\d{1,6})?"
_TERM = re.compile(rf"(?P<top>1|q|lni|ln\(i\)|i(?:\^(?P<p>{_POWER}))?)(?P<f>/f(?:\^(?P<q>{_POWER}))?)?")
_MOST_TERMS = 12
_HIGHEST_POWER = 10

# A list of masses has no frequencies. Any constant will do in their place, as the coefficients absorb it.
_NOMINAL_LAWS: dict[str, MassLaw] = {"icr": LedfordLaw(1e8), "orbitrap": OrbitrapLaw(1e14)}


class Term(NamedTuple):
    factor: str
    factor_power: float
    frequency_power: float


def parse_terms(text: str) -> list[Term]:
    """`I` is the peak's abundance, and `Q` that of the whole spectrum.

    >>> parse_terms("1/f + I^0.5/f^3")[1]
    Term(factor='i', factor_power=0.5, frequency_power=3.0)
    """
    terms = []
    for part in "".join(text.lower().split()).split("+"):
        match = _TERM.fullmatch(part)
        if match is None:
            raise InputError(f"Cannot read the term {part[:40]!r}. Write a law like 1/f + 1/f^2 + I/f^2 + lnI/f^3.")
        factor = "ln" if match["top"].startswith("ln") else match["top"][0]
        terms.append(Term(factor, float(match["p"] or 1), float(match["q"] or bool(match["f"]))))
    if len(terms) > _MOST_TERMS or max(max(term[1:]) for term in terms) > _HIGHEST_POWER:
        raise InputError(f"A law can have at most {_MOST_TERMS} terms, and powers up to {_HIGHEST_POWER}.")
    if not {Term("1", 1, 1), Term("1", 1, 2)} & set(terms):
        raise InputError("A law needs the term 1/f for an ICR cell, or 1/f^2 for an Orbitrap.")
    return terms


class TermsCorrection(Correction):
    kind: Literal["terms"] = "terms"
    frequency_law: StoredLaw
    terms: str
    coefficients: tuple[float, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(parse_terms(self.terms)) != len(self.coefficients):
            raise ValueError("each term needs one coefficient.")
        return self

    def mz(self, readings: Readings) -> Floats:
        return term_values(self.terms, self.frequency_law, readings) @ self.coefficients

    @property
    def uses_abundance(self) -> bool:
        return any(term.factor in ("i", "ln") for term in parse_terms(self.terms))


class FranclCorrection(Correction):
    kind: Literal["francl"] = "francl"
    frequency_law: StoredLaw
    a: float = Field(gt=0)
    b: float
    c: float

    def mz(self, readings: Readings) -> Floats:
        return FranclLaw(self.a, self.b, self.c).mz(self.frequency_law.frequency_hz(readings.mz))

    @property
    def uses_abundance(self) -> bool:
        return False


def fit_terms(readings: Readings, true_mz: Floats, law: MassLaw | None, terms: str) -> TermsCorrection:
    """Least squares in relative error. `law` is the one that gave the readings their m/z, if it is known."""
    law = frequency_law(law, "icr" if Term("1", 1, 1) in parse_terms(terms) else "orbitrap")
    coefficients = solve_relative(term_values(terms, law, readings), true_mz)
    return TermsCorrection(frequency_law=law, terms=terms, coefficients=tuple(coefficients.tolist()))


def fit_francl(readings: Readings, true_mz: Floats, law: MassLaw | None, term_count: int) -> FranclCorrection:
    """Two terms are Francl's law, and three are Bruker's."""
    law = frequency_law(law, "icr")
    values = np.stack([1 / true_mz, -np.ones(len(true_mz)), true_mz**-2], axis=1)[:, :term_count]
    a, b, c = np.append(solve_relative(values, law.frequency_hz(readings.mz)), 0)[:3].tolist()
    return FranclCorrection(frequency_law=law, a=a, b=b, c=c)


def frequency_law(law: MassLaw | None, analyzer: str) -> MassLaw:
    return law if law is not None and law.analyzer == analyzer else _NOMINAL_LAWS[analyzer]


def term_values(terms: str, law: MassLaw, readings: Readings) -> Floats:
    frequency_hz = law.frequency_hz(readings.mz)
    factors = {"1": np.ones(len(readings)), "i": readings.abundance, "q": readings.total}
    factors["ln"] = np.log(readings.abundance)
    with np.errstate(over="ignore"):
        return np.stack([factors[name] ** p / frequency_hz**q for name, p, q in parse_terms(terms)], axis=1)


def solve_relative(values: Floats, target: Floats) -> Floats:
    """The coefficients that bring `values @ coefficients / target` nearest to 1."""
    design = values / target[:, np.newaxis]
    scale = np.abs(design).max(axis=0)
    if not np.isfinite(scale).all():
        raise InputError("A term of the calibration law overflows. Use lower powers.")
    scale[scale == 0] = 1
    return np.linalg.lstsq(design / scale, np.ones(len(target)), rcond=1e-12)[0] / scale
