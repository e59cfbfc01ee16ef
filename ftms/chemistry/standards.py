"""The ions of common calibration standards, as formulas with their charges."""

from collections.abc import Callable, Iterable

from ftms.chemistry.formula import Formula
from ftms.chemistry.ionization import ion_formula

_Ions = list[tuple[Formula, int]]


def _series(first: str, step: str, count: int) -> list[Formula]:
    return [Formula.parse(first) + Formula.parse(step) * index for index in range(count)]


def _ions(molecules: Iterable[Formula | str], charge: int, *adducts: str) -> _Ions:
    formulas = [Formula.parse(each) if isinstance(each, str) else each for each in molecules]
    return [(ion_formula(formula, charge, adduct), charge) for adduct in adducts for formula in formulas]


def _clusters(unit: str, cation: str, anion: str, count: int) -> _Ions:
    positive, negative = (_series(ion, unit, count + 1)[1:] for ion in (cation, anion))
    return _ions(positive, 1, "none") + _ions(negative, -1, "none")


def _ultramark() -> _Ions:
    phosphazines = _series("C18H18F24N3O6P3", "C2F4", 13)
    return _ions(phosphazines, 1, "H", "Na", "K") + _ions(phosphazines, -1, "CH3COO")


def _calmix() -> _Ions:
    """Butylamine, caffeine and MRFA as cations, dodecyl sulfate and taurocholate as anions, and Ultramark."""
    cations = _ions(["C4H11N", "C8H10N4O2", "C23H37N7O5S"], 1, "H")
    return cations + _ions(["C12H26O4S", "C26H45NO7S"], -1, "H") + _ultramark()


def _tuning_mix() -> _Ions:
    """Betaine and phosphazines as cations. As anions, triazines and trifluoroacetate adducts of the phosphazines."""
    phosphazines = _series("C18H18F24N3O6P3", "C6F12", 7)
    cations = _ions(["C5H11NO2", "C6H18N3O6P3", "C12H18F12N3O6P3", *phosphazines], 1, "H")
    adducts = [each + Formula.parse("C2F3O2") for each in phosphazines]
    return cations + _ions(["C2F3O2", "C6HF9N3O", "C12HF21N3O", *adducts], -1, "none")


STANDARDS: dict[str, Callable[[], _Ions]] = {
    "ultramark": _ultramark,
    "calmix": _calmix,
    "tuning-mix": _tuning_mix,
    "phosphoric-acid": lambda: _clusters("H3PO4", "H", "H2PO4", 30),
    "sodium-formate": lambda: _clusters("NaHCOO", "Na", "HCOO", 30),
    "sodium-trifluoroacetate": lambda: _clusters("NaC2F3O2", "Na", "C2F3O2", 25),
    "cesium-iodide": lambda: _clusters("CsI", "Cs", "I", 30),
    "arginine": lambda: _clusters("C6H14N4O2", "H", "C6H13N4O2", 12),
    "fatty-acids": lambda: _ions(_series("C8H16O2", "CH2", 33), -1, "H"),
}
