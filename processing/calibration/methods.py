"""The calibration methods, by name."""

from collections.abc import Callable
from typing import NamedTuple

from ftms.arrays import Floats
from ftms.errors import InputError, suggest
from ftms.mass_laws import MassLaw
from processing.calibration.binomial import fit_binomial
from processing.calibration.laws import fit_francl, fit_terms, parse_terms
from processing.calibration.readings import Correction, Readings
from processing.calibration.smooth import fit_smooth, fit_smooth_roughly
from processing.calibration.walking import fit_walking

DEFAULT_METHOD = "smooth"

# For an ICR cell, and for an Orbitrap, where space charge changes the leading term.
_LAWS = {
    "two-term": ("1/f + 1/f^2", "1/f^2 + 1/f^4"),
    "intensity": ("1/f + 1/f^2 + I/f^2", "1/f^2 + 1/f^4 + I/f^2"),
    "log-intensity": ("1/f + 1/f^2 + lnI/f^3 + 1/f^3", "1/f^2 + 1/f^4 + lnI/f^2"),
    "total-charge": ("1/f + 1/f^2 + Q/f^2", "1/f^2 + 1/f^4 + Q/f^2"),
    "total-charge-intensity": ("1/f + 1/f^2 + Q/f^2 + I/f^2", "1/f^2 + 1/f^4 + Q/f^2 + I/f^2"),
    "orbitrap": ("1/f^2",) * 2,
    "orbitrap-cubic": ("1/f^2 + 1/f^3",) * 2,
    "orbitrap-offset": ("1 + 1/f^2 + 1/f^4",) * 2,
}
_WALKS = {"walking": "two-term", "walking-intensity": "intensity"}
_FRANCL_TERM_COUNTS = {"francl": 2, "bruker": 3}
METHODS = (DEFAULT_METHOD, *_LAWS, *_FRANCL_TERM_COUNTS, *_WALKS, "iterative")

_FEWEST_FOR_A_SURFACE = 15


class Method(NamedTuple):
    name: str
    fit: Callable[[Readings, Floats], Correction]
    fewest_calibrants: int
    needs_loads: bool = False


def method_name(text: str) -> str:
    """A name, or a law written out as terms."""
    if "/" in text:
        parse_terms(text)
        return text.strip()
    if text.strip().lower() not in METHODS:
        raise InputError(f"Unknown calibration {text[:40]!r}. {suggest(text, METHODS)}")
    return text.strip().lower()


def choose_method(text: str, law: MassLaw | None, calibrant_count: int, roughly: bool = False) -> Method:
    """`roughly` is for a fit that serves only to find more calibrants."""
    name = method_name(text)
    if name == DEFAULT_METHOD:
        if calibrant_count >= _FEWEST_FOR_A_SURFACE:
            return Method(name, fit_smooth_roughly if roughly else fit_smooth, 2)
        name = "two-term"
    if name == "iterative":
        return Method(name, fit_binomial, 2)
    if count := _FRANCL_TERM_COUNTS.get(name):
        return Method(name, lambda readings, true_mz: fit_francl(readings, true_mz, law, count), count)
    terms = _LAWS.get(_WALKS.get(name, name), (name, name))[law is not None and law.analyzer == "orbitrap"]
    fit: Callable[..., Correction] = fit_walking if name in _WALKS else fit_terms
    parsed = parse_terms(terms)
    needs_loads = any(term.factor == "q" for term in parsed)
    return Method(name, lambda readings, true_mz: fit(readings, true_mz, law, terms), len(parsed), needs_loads)
