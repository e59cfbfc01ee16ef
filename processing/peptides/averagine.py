"""The isotope envelope of a typical peptide of any mass (Senko et al. 1995)."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ftms.arrays import Floats
from ftms.chemistry.elements import isotopes_of

_ATOMS_PER_RESIDUE = {"C": 4.9384, "H": 7.7583, "N": 1.3577, "O": 1.4773, "S": 0.0417}
_RESIDUE_DA = sum(isotopes_of(atom)[0].mass_da * count for atom, count in _ATOMS_PER_RESIDUE.items())
_STEPS_PER_E_FOLD = 50


class Pattern(NamedTuple):
    """For each isotope peak from the monoisotopic one: its height over the tallest's, and its mean mass above that."""

    height: Floats
    offset_da: Floats


def averagine(mass_da: float) -> Pattern:
    """
    >>> averagine(1000).height[:3].round(1).tolist(), int(averagine(17_000).height.argmax())
    ([1.0, 0.5, 0.2], 10)
    """
    return _pattern(round(_STEPS_PER_E_FOLD * math.log(max(mass_da, 50.0))))


@lru_cache(maxsize=1024)
def _pattern(step: int) -> Pattern:
    """The generating function of the number of extra neutrons, and its derivative by mass, on the unit circle."""
    mass_da = math.exp(step / _STEPS_PER_E_FOLD)
    mean = mass_da / 1600
    count = round(mean + 6 * math.sqrt(mean)) + 5
    turn = np.exp(-1j * math.tau * np.arange(2 * count) / (2 * count))
    logarithm, by_mass = np.zeros((2, 2 * count), np.complex128)
    for atom, per_residue in _ATOMS_PER_RESIDUE.items():
        atoms, lightest_da = per_residue * mass_da / _RESIDUE_DA, isotopes_of(atom)[0].mass_da
        extra_da = np.array([isotope.mass_da - lightest_da for isotope in isotopes_of(atom)])
        terms = np.array([isotope.abundance for isotope in isotopes_of(atom)]) * turn[:, np.newaxis] ** np.rint(
            extra_da
        )
        logarithm += atoms * np.log(terms.sum(axis=1))
        by_mass += atoms * (terms @ extra_da) / terms.sum(axis=1)
    height, moment = np.fft.ifft(np.exp(logarithm) * np.array([np.ones(2 * count), by_mass])).real[:, :count]
    is_sure = height > 1e-9 * height.max()
    offset_da = np.where(is_sure, moment / np.where(is_sure, height, 1), 1.0028 * np.arange(count))
    return Pattern(np.maximum(height / height.max(), 0), offset_da)
