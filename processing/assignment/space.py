"""Every formula that the settings allow, stored as one row for each homologous series.

The members of a series differ by CH₂, so they share their mass modulo CH₂. A peak's candidates are found by one search
in that remainder, and no list of formulas is ever made.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ftms.arrays import Columns, Floats, Integers
from ftms.chemistry.elements import element_of, isotopes_of, valence_of
from ftms.constants import ELECTRON_MASS_DA
from ftms.errors import InputError
from ftms.limits import require_at_most
from processing.assignment.chemistry import MOST_OF_ONE_ATOM, IonType
from processing.calibration.readings import CH2_DA

MAX_SERIES = 5_000_000
MAX_CANDIDATES = 30_000_000
MOST_DBE = 60

# Minus the log of the odds of one more atom, before the sample is seen.
_RARITY = {"N": 0.9, "S": 1.2, "P": 2.0}
_OTHER_RARITY, _LABEL_RARITY = 1.8, 0.5
_CHARGE_RARITY = 2.0
_RADICAL_ANION_RARITY = 1.0
# No flat, fused ring system has more rings and double bonds for each skeletal atom.
_PLANAR_LIMIT = 0.9
_CARBON_RADIX, _DBE_RADIX, _OXYGEN_RADIX = MOST_OF_ONE_ATOM + 8, MOST_DBE + 4, MOST_OF_ONE_ATOM + 4
# Between formulas that real mixtures hold together: up to three CH₂, H₂, and O.
NEIGHBOUR_STEPS = (1, 2, 3, _CARBON_RADIX, _CARBON_RADIX * _DBE_RADIX)


@dataclass(frozen=True, eq=False)
class Families(Columns):
    """A heteroatom class as one kind of ion. Those of one `group` differ only in oxygen."""

    molecule: Integers
    """The counts of `Space.atoms` other than C and H."""
    added: Integers
    """What ionization adds to each count."""
    ion_type: Integers
    charge: Integers
    group: Integers
    oxygen: Integers
    rarity: Floats


@dataclass(frozen=True, eq=False)
class Series(Columns):
    """By rising `remainder_da`. The member with `c` carbons has `hydrogen + 2c` hydrogens, and weighs `c` CH₂ more."""

    remainder_da: Floats
    base_da: Floats
    family: Integers
    dbe: Integers
    hydrogen: Integers
    fewest_carbons: Integers
    most_carbons: Integers


@dataclass(frozen=True, eq=False)
class Candidates(Columns):
    """Pairs of a peak and a formula."""

    peak: Integers
    series: Integers
    carbon: Integers
    mz: Floats


@dataclass(frozen=True, eq=False)
class Space:
    """`atoms` starts with C and H."""

    atoms: tuple[str, ...]
    ion_types: tuple[IonType, ...]
    families: Families
    series: Series

    def candidates(self, mz: Floats, reach_da: Floats, shift_da: float = 0.0) -> Candidates:
        """The formulas within `reach_da` of each m/z. `shift_da` is added to them all, to make decoys."""
        charge_of_series = np.abs(self.families.charge)[self.series.family]
        remainders = np.concatenate([self.series.remainder_da + turn * CH2_DA for turn in (-1, 0, 1)])
        parts = []
        for charge in np.unique(np.abs(self.families.charge)).tolist():
            mass_da = (mz - shift_da) * charge
            reach = np.minimum(reach_da * charge, CH2_DA / 2)
            first, last = (np.searchsorted(remainders, mass_da % CH2_DA + side * reach) for side in (-1, 1))
            counts = last - first
            require_at_most(
                counts.sum(), MAX_CANDIDATES, "pairs of a peak and a formula", "Narrow --elements or --tolerance-ppm."
            )
            peak = np.repeat(np.arange(len(mz)), counts)
            series = (np.arange(len(peak)) + np.repeat(last - np.cumsum(counts), counts)) % len(self.series)
            carbon = np.rint((mass_da[peak] - self.series.base_da[series]) / CH2_DA).astype(np.int64)
            real = (carbon >= self.series.fewest_carbons[series]) & (carbon <= self.series.most_carbons[series])
            real &= charge_of_series[series] == charge
            peak, series, carbon = peak[real], series[real], carbon[real]
            parts.append((peak, series, carbon, (self.series.base_da[series] + carbon * CH2_DA) / charge + shift_da))
        return Candidates(*map(np.concatenate, zip(*parts, strict=True)))

    def keys(self, found: Candidates) -> Integers:
        """One number for each formula. Those of neighbours differ by `NEIGHBOUR_STEPS`."""
        family = self.series.family[found.series]
        code = self.families.group[family] * _OXYGEN_RADIX + self.families.oxygen[family]
        return (code * _DBE_RADIX + self.series.dbe[found.series]) * _CARBON_RADIX + found.carbon

    def counts(self, found: Candidates, of_ion: bool = True) -> Integers:
        """A row for each candidate, and a column for each of `atoms`."""
        family = self.series.family[found.series]
        counts = (self.families.molecule + of_ion * self.families.added)[family]
        counts[:, 0] += found.carbon
        counts[:, 1] += self.series.hydrogen[found.series] + 2 * found.carbon
        return counts

    def strangeness(self, found: Candidates) -> Floats:
        """Minus the log of a formula's odds within its family: few hydrogens or many heteroatoms are unusual."""
        family, carbon = self.series.family[found.series], found.carbon + 2.0
        others = self.families.molecule @ np.isin(self.atoms, list(_RARITY))
        unsaturation = np.maximum(self.series.dbe[found.series] / carbon - 0.65, 0) / 0.08
        oxidation = np.maximum(self.families.oxygen[family] / carbon - 0.85, 0) / 0.15
        return np.minimum(unsaturation + oxidation + np.maximum(others[family] / carbon - 0.2, 0) / 0.1, 5)

    def family_sizes(self, low_mz: float, high_mz: float) -> Floats:
        """How many formulas each family has between these m/z."""
        series, charge = self.series, np.abs(self.families.charge)[self.series.family]
        low = np.maximum((low_mz * charge - series.base_da) / CH2_DA - 0.5, series.fewest_carbons - 0.5)
        high = np.minimum((high_mz * charge - series.base_da) / CH2_DA + 0.5, series.most_carbons + 0.5)
        return np.bincount(series.family, np.maximum(high - low, 0), len(self.families)).astype(np.float64) + 1

    def likeliest(self, series_count: int) -> Self:
        """Without the rarest families."""
        rarity = self.families.rarity[self.series.family]
        if len(rarity) <= series_count:
            return self
        return replace(self, series=self.series[rarity <= np.partition(rarity, series_count)[series_count]])


def build_space(
    ranges: Mapping[str, tuple[int, int]],
    ion_types: Sequence[IonType],
    charges: Sequence[int],
    highest_mz: float,
    oxygen_rarity: float,
) -> Space:
    """`charges` are signed. Molecules have whole numbers of rings and double bonds, from 0 to `MOST_DBE`."""
    adducts = (atom for kind in ion_types for atom in kind.change())
    atoms = tuple(dict.fromkeys(["C", "H", *ranges, *adducts]))
    spans = [
        range(1) if atom in ("C", "H") else range(ranges.get(atom, (0, 0))[0], ranges.get(atom, (0, 0))[1] + 1)
        for atom in atoms
    ]
    series_count = math.prod(map(len, spans)) * len(ion_types) * len(charges) * (MOST_DBE + 1)
    require_at_most(min(series_count, 10**300), MAX_SERIES, "series of formulas", "Narrow --elements or --ions.")
    families = _families(atoms, spans, sorted(ion_types, key=lambda kind: kind.rarity), charges, oxygen_rarity)
    series = _series(atoms, families, ranges.get("C", (0, 0)), ranges.get("H", (0, 0)), highest_mz)
    if len(series) == 0:
        raise InputError(f"No molecule with these elements has an ion below m/z {highest_mz:.0f}. Widen --elements.")
    return Space(atoms, tuple(sorted(ion_types, key=lambda kind: kind.rarity)), families, series)


def _families(
    atoms: Sequence[str], spans: list[range], ion_types: Sequence[IonType], charges: Sequence[int], oxygen_rarity: float
) -> Families:
    varied = [index for index, span in enumerate(spans) if len(span) > 1]
    classes = np.tile([span[0] for span in spans], (math.prod(map(len, spans)), 1))
    classes[:, varied] += np.indices([len(spans[index]) for index in varied]).reshape(len(varied), len(classes)).T
    kind, charge, row = (
        grid.ravel() for grid in np.meshgrid(range(len(ion_types)), charges, range(len(classes)), indexing="ij")
    )
    changes = np.array([[change.get(atom, 0) for atom in atoms] for change in map(IonType.change, ion_types)])
    molecule, is_oxygen = classes[row], np.array(atoms) == "O"
    # Where a molecule has one atom of a less usual element, it often has many.
    each_atom = np.array([{**_RARITY, "O": oxygen_rarity}.get(atom, 0) for atom in atoms])
    each_doubling = [
        0 if atom in (*_RARITY, "O") else _LABEL_RARITY if atom[0].isdigit() else _OTHER_RARITY for atom in atoms
    ]
    rarity = molecule @ each_atom + np.log2(1 + molecule) @ each_doubling
    rarity += _CHARGE_RARITY * (np.abs(charge) - 1)
    rarity += np.array([each.rarity for each in ion_types])[kind]
    rarity += _RADICAL_ANION_RARITY * ((charge < 0) & (np.abs(changes).sum(axis=1)[kind] == 0))
    group = _first_alike(np.column_stack([kind, charge, molecule[:, ~is_oxygen]]))
    added = changes[kind] * np.abs(charge)[:, np.newaxis]
    return Families(molecule, added, kind, charge, group, molecule @ is_oxygen, rarity - rarity.min())


def _series(
    atoms: Sequence[str], families: Families, carbons: tuple[int, int], hydrogens: tuple[int, int], highest_mz: float
) -> Series:
    def total(*elements: str) -> Integers:
        return (families.molecule @ np.isin([element_of(atom) for atom in atoms], elements))[:, np.newaxis]

    dbe, masses_da = np.arange(MOST_DBE + 1), np.array([isotopes_of(atom)[0].mass_da for atom in atoms])
    spare_bonds: Integers = np.array([valence_of(atom) - 2 for atom in atoms])
    hydrogen = (2 + families.molecule @ spare_bonds)[:, np.newaxis] - 2 * dbe
    rest_da = (families.molecule + families.added) @ masses_da - families.charge * ELECTRON_MASS_DA
    base_da = rest_da[:, np.newaxis] + hydrogen * masses_da[1]
    fewest = np.maximum(np.maximum(hydrogens[0], -families.added[:, 1:2]) - hydrogen + 1, 2 * carbons[0]) // 2
    fewest = np.maximum(fewest, np.ceil((dbe - 1) / _PLANAR_LIMIT).astype(np.int64) - total("C", "N", "Si", "B", "P"))
    # Each skeletal atom bears only so many oxygens.
    spare_oxygen = total("O") - 2 - 4 * total("S", "P", "Si", "Cl", "As", "Se") - 2 * total("N")
    fewest = np.maximum(fewest, np.ceil(spare_oxygen / 1.2).astype(np.int64) - total("C"))
    heaviest = (highest_mz * 1.001 * np.abs(families.charge)[:, np.newaxis] - base_da) // CH2_DA
    most = np.minimum(np.minimum((hydrogens[1] - hydrogen) // 2, carbons[1]), heaviest.astype(np.int64))
    family, dbe = np.nonzero(fewest <= most)
    series = Series(
        base_da[family, dbe] % CH2_DA,
        base_da[family, dbe],
        family,
        dbe,
        *(each[family, dbe] for each in (hydrogen, fewest, most)),
    )
    series = _without_repeats(series, families)
    return series[np.argsort(series.remainder_da)]


def _without_repeats(series: Series, families: Families) -> Series:
    """Two kinds of ion can have the same atoms, as M + NH₄ and M′ + H do. The commoner kind keeps them."""
    ion = families.molecule + families.added
    same_atoms = _first_alike(np.column_stack([families.charge, ion[:, 2:]]))[series.family]
    excess_hydrogen = series.hydrogen + (ion[:, 1] - 2 * ion[:, 0])[series.family]
    first = _first_alike((same_atoms * 2**16 + excess_hydrogen)[:, np.newaxis])
    is_repeat, shift = first != np.arange(len(series)), ion[series.family[first], 0] - ion[series.family, 0]
    below = replace(series, most_carbons=np.minimum(series.most_carbons, series.fewest_carbons[first] + shift - 1))
    above = replace(series, fewest_carbons=np.maximum(series.fewest_carbons, series.most_carbons[first] + shift + 1))
    parts = [
        series[~is_repeat],
        *(part[is_repeat & (part.fewest_carbons <= part.most_carbons)] for part in (below, above)),
    ]
    return Series(*map(np.concatenate, zip(*(part.columns().values() for part in parts), strict=True)))


def _first_alike(rows: Integers) -> Integers:
    """For each row, the number of the first row that equals it."""
    order = np.lexsort(rows.T)
    starts = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
    return order[starts][np.cumsum(starts) - 1][np.argsort(order)]
