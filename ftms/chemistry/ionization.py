"""From molecules to ions."""

from typing import TypeVar

from ftms.arrays import Floats
from ftms.chemistry.formula import Formula
from ftms.constants import ELECTRON_MASS_DA
from ftms.errors import InputError, suggest

_Mass = TypeVar("_Mass", float, Floats)

_CATIONS = ("Li", "Na", "K", "Rb", "Cs", "Ag", "NH4")
_ANIONS = ("F", "Cl", "Br", "I", "HCOO", "CH3COO", "NO3")
ADDUCTS = ("H", "none", *_CATIONS, *_ANIONS)


def ion_formula(molecule: Formula, charge: int, adduct: str = "H") -> Formula:
    """The atoms of the ion that carries one `adduct` for each charge.

    "H" adds protons, or takes them away when the charge is negative. "none" moves electrons only, which suits
    radical ions and formulas that are already ions.

    >>> str(ion_formula(Formula.parse("C6H12O6"), -1))
    'C6H11O6'
    """
    if adduct not in ADDUCTS:
        raise InputError(f"Unknown adduct {adduct!r}. {suggest(adduct, ADDUCTS)}")
    if charge == 0:
        raise InputError("An ion's charge cannot be 0.")
    if adduct == "none":
        return molecule
    if adduct in (_ANIONS if charge > 0 else _CATIONS):
        raise InputError(f"The adduct {adduct} cannot give a charge of {charge:+d}. Change the sign or the adduct.")
    carriers = Formula.parse(adduct) * abs(charge)
    return molecule - carriers if adduct == "H" and charge < 0 else molecule + carriers


def ion_mz(atoms_mass_da: _Mass, charge: int) -> _Mass:
    """The m/z of an ion whose atoms, when neutral, weigh `atoms_mass_da`. The electrons count.

    >>> round(ion_mz(Formula.parse("[13C]HO2").monoisotopic_mass_da, -1), 5)
    46.00156
    """
    return (atoms_mass_da - charge * ELECTRON_MASS_DA) / abs(charge)
