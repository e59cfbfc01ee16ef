"""Complex mixtures with the chemistry of real ones.

The distributions are smooth shapes chosen to resemble electrospray spectra of crude oil and of fulvic acid. They are
not fitted to any one sample.
"""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from ftms.arrays import Floats, Integers
from ftms.chemistry import Formula
from ftms.chemistry.elements import isotopes_of
from ftms.errors import InputError
from ftms.settings import Settings
from twin.samples.ions import Ions, isotopologues, join_ions

_ELEMENTS = ("C", "H", "N", "O", "S")
_ROUGHNESS = 0.25
_MOST_CARBONS = 130


class Mixture(Settings):
    kind: Literal["petroleum", "organic-matter"]
    """Petroleum is protonated when positive and deprotonated when negative, and so is organic matter."""
    ion_count: int = Field(20_000, ge=1, le=1_000_000)
    """The most abundant ions are kept, counting isotopologues."""
    center_mz: float = Field(480.0, ge=150, le=1200)
    """The peak of the mass distribution."""
    abundance: float = Field(1.0, gt=0)
    """Of the whole mixture, beside other entries of the sample."""


class _Family(NamedTuple):
    nitrogen: int
    oxygen: int
    sulfur: int
    share: float
    usual_dbe: float


# Electrospray favours pyridinic bases and sulfoxides as cations, and acids and carbazoles as anions.
_OIL_CATIONS = (
    _Family(1, 0, 0, 100, 9),
    _Family(1, 0, 1, 30, 11),
    _Family(1, 1, 0, 14, 10),
    _Family(0, 1, 1, 12, 4),
    _Family(2, 0, 0, 7, 13),
    _Family(1, 0, 2, 6, 13),
    _Family(1, 1, 1, 5, 12),
    _Family(1, 2, 0, 3, 11),
    _Family(0, 1, 2, 3, 7),
    _Family(0, 0, 1, 2, 9),
    _Family(2, 1, 0, 1.5, 14),
    _Family(2, 0, 1, 1.5, 15),
)
_OIL_ANIONS = (
    _Family(0, 2, 0, 100, 4),
    _Family(1, 0, 0, 60, 13),
    _Family(0, 2, 1, 25, 7),
    _Family(0, 1, 0, 20, 6),
    _Family(1, 0, 1, 15, 15),
    _Family(1, 2, 0, 10, 12),
    _Family(1, 1, 0, 8, 13),
    _Family(0, 3, 0, 6, 6),
    _Family(0, 4, 0, 5, 5),
    _Family(0, 3, 1, 4, 6),
    _Family(0, 2, 2, 3, 9),
)


def mixture_ions(mixture: Mixture, charge: int, rng: np.random.Generator) -> Ions:
    """Exactly `mixture.ion_count` singly charged, even-electron ions, whose abundances sum to the mixture's."""
    counts, weight = _petroleum(charge) if mixture.kind == "petroleum" else _organic_matter()
    counts[:, _ELEMENTS.index("H")] += charge
    mass_da = counts @ np.array([isotopes_of(element)[0].mass_da for element in _ELEMENTS])
    weight *= np.exp(-0.5 * (np.log(mass_da / mixture.center_mz) / 0.24) ** 2) * rng.lognormal(
        0, _ROUGHNESS, len(weight)
    )
    order = np.argsort(-weight)[: mixture.ion_count]
    # Every formula's tallest isotopologue has over a fifth of it, so this cut passes enough ions to choose from.
    cut = weight[order[-1]] / 5

    parts: list[Ions] = []
    found, next_check = 0, mixture.ion_count
    for row in order:
        if weight[row] < cut:
            break
        formula = Formula.from_counts(dict(zip(_ELEMENTS, counts[row].tolist(), strict=True)))
        parts.append(isotopologues(formula, charge, weight[row], max(cut / weight[row], 1e-12)))
        found += len(parts[-1])
        if found >= next_check:
            parts = [_most_abundant(join_ions(parts), mixture.ion_count)]
            cut, next_check = float(parts[0].abundance[-1]), found + mixture.ion_count // 4
    ions = _most_abundant(join_ions(parts), mixture.ion_count)
    if len(ions) < mixture.ion_count:
        raise InputError(f"This {mixture.kind} has only {len(ions):,} ions. Lower sample.mixture.ion_count.")
    ions.abundance[:] *= mixture.abundance / ions.abundance.sum()
    return ions


def _most_abundant(ions: Ions, count: int) -> Ions:
    return ions[np.argsort(-ions.abundance, kind="stable")[:count]]


def _petroleum(charge: int) -> tuple[Integers, Floats]:
    """Neutral formulas: in each heteroatom class, aromatic cores that carry alkyl chains of any length."""
    carbon, dbe = (grid.ravel() for grid in np.meshgrid(np.arange(8, _MOST_CARBONS), np.arange(1, 50)))
    counts, weights = [], []
    for family in _OIL_CATIONS if charge > 0 else _OIL_ANIONS:
        # No flat, fused ring system is more unsaturated than this.
        spare_dbe = 0.85 * (carbon + family.nitrogen) - 2 - dbe
        usual_dbe = family.usual_dbe * (carbon / 35) ** 0.3
        weight = family.share * np.exp(-0.5 * (np.log(dbe / usual_dbe) / 0.36) ** 2) / dbe * family.usual_dbe
        hydrogen = 2 * (carbon - dbe + 1) + family.nitrogen
        atoms = np.stack(np.broadcast_arrays(carbon, hydrogen, family.nitrogen, family.oxygen, family.sulfur), axis=1)
        counts.append(atoms[spare_dbe > 0])
        weights.append((weight * np.tanh(spare_dbe / 6))[spare_dbe > 0])
    return np.concatenate(counts), np.concatenate(weights)


def _organic_matter() -> tuple[Integers, Floats]:
    """Neutral formulas around the lignin-like centre of the van Krevelen plot, mostly without N or S."""
    axes = np.arange(6, 80), np.arange(1, 50), np.arange(3), np.arange(1, 45), np.arange(2)
    carbon, dbe, nitrogen, oxygen, sulfur = (grid.ravel() for grid in np.meshgrid(*axes))
    hydrogen = 2 * (carbon - dbe + 1) + nitrogen
    oxidation = (oxygen / carbon - 0.52) / 0.13
    saturation = (hydrogen / carbon - 1.1 + 0.06 * oxidation) / 0.2
    weight = np.exp(-0.5 * (oxidation**2 + saturation**2)) / carbon**2 * 0.07**nitrogen * 0.04**sulfur
    real = (hydrogen >= 4) & (hydrogen >= 0.3 * carbon) & (oxygen <= 1.1 * carbon)
    return np.stack([carbon, hydrogen, nitrogen, oxygen, sulfur], axis=1)[real], weight[real]
