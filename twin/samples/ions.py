"""The ions of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Columns, Floats, Integers, Texts
from ftms.chemistry import Formula, fine_structure, ion_mz


@dataclass(frozen=True, eq=False)
class Ions(Columns):
    """A row for each isotopologue of each ion. `abundance` counts charges, so the signal is proportional to it."""

    mz: Floats
    abundance: Floats
    charge: Integers
    ion_formula: Texts = ""  # type: ignore[assignment]
    isotopologue: Texts = ""  # type: ignore[assignment]
    name: Texts = ""  # type: ignore[assignment]

    def __post_init__(self) -> None:
        self._set_columns(charge=np.int64, ion_formula=np.str_, isotopologue=np.str_, name=np.str_)


def isotopologues(ion: Formula, charge: int, abundance: float, threshold: float | None, name: str = "") -> Ions:
    """An ion's fine structure, sharing out `abundance`. With no `threshold`, the monoisotopic ion has it all."""
    if threshold is None:
        mass_da, share, label = np.array([ion.monoisotopic_mass_da]), np.ones(1), np.array([""])
    else:
        structure = fine_structure(ion, threshold)
        mass_da, share, label = structure.mass_da, structure.probability, structure.label
    charges, formulas, names = (np.full(len(share), value) for value in (charge, str(ion), name))
    return Ions(ion_mz(mass_da, charge), abundance * share, charges, formulas, label, names)


def join_ions(parts: Sequence[Ions]) -> Ions:
    return Ions(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0].columns()})
