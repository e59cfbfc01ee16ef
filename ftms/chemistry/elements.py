"""The one table of isotope masses and abundances: NIST's, as the molmass package carries it."""

import re
from functools import cache
from typing import NamedTuple

from molmass.elements import ELEMENTS

from ftms.errors import InputError

_SYMBOLS = frozenset(element.symbol for element in ELEMENTS)

_VALENCE_BY_GROUP = {1: 1, 11: 1, 13: 3, 14: 4, 15: 3, 17: 1}


class Isotope(NamedTuple):
    name: str
    mass_da: float
    abundance: float


def element_of(atom: str) -> str:
    """The element of an atom such as "C" or "13C"."""
    return re.sub(r"^\d+", "", atom)


def valence_of(atom: str) -> int:
    """The lowest usual number of bonds, by which rings and double bonds are counted. Most metals count as 2."""
    return _VALENCE_BY_GROUP.get(ELEMENTS[element_of(atom)].group, 2)


@cache
def isotopes_of(atom: str) -> tuple[Isotope, ...]:
    """An element's natural isotopes, the most abundant first. A label such as "13C" is that isotope alone."""
    symbol = element_of(atom)
    if symbol not in _SYMBOLS:
        raise InputError(f"{symbol!r} is not an element.")
    table = [
        Isotope(f"{number}{symbol}", isotope.mass, isotope.abundance)
        for number, isotope in ELEMENTS[symbol].isotopes.items()
    ]
    if atom == symbol:
        natural = (isotope for isotope in table if isotope.abundance > 0)
        return tuple(sorted(natural, key=lambda isotope: -isotope.abundance))
    for isotope in table:
        if isotope.name == atom:
            return (isotope._replace(abundance=1.0),)
    raise InputError(f"{atom} is not a natural isotope. {symbol} has {', '.join(isotope.name for isotope in table)}.")
