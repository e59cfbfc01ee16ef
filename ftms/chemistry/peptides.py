"""Formulas of peptides."""

from collections import Counter

from ftms.chemistry.formula import Formula
from ftms.errors import InputError

_RESIDUES = {
    "A": "C3H5NO",
    "C": "C3H5NOS",
    "D": "C4H5NO3",
    "E": "C5H7NO3",
    "F": "C9H9NO",
    "G": "C2H3NO",
    "H": "C6H7N3O",
    "I": "C6H11NO",
    "K": "C6H12N2O",
    "L": "C6H11NO",
    "M": "C5H9NOS",
    "N": "C4H6N2O2",
    "O": "C12H19N3O2",
    "P": "C5H7NO",
    "Q": "C5H8N2O2",
    "R": "C6H12N4O",
    "S": "C3H5NO2",
    "T": "C4H7NO2",
    "U": "C3H5NOSe",
    "V": "C5H9NO",
    "W": "C11H10N2O",
    "Y": "C9H9NO2",
}


def peptide_formula(sequence: str, disulfide_count: int = 0) -> Formula:
    """The neutral peptide, from one-letter codes. `Ac-` acetylates a chain, `-NH2` amidates it and `/` parts chains.

    >>> str(peptide_formula("MRFA"))
    'C23H37N7O5S'
    """
    parts: Counter[str] = Counter()
    for written in "".join(sequence.upper().split()).split("/"):
        chain = written.removeprefix("AC-").removesuffix("-NH2")
        strangers = [letter for letter in chain if letter not in _RESIDUES]
        if strangers or not chain:
            fault = f"{strangers[0]!r} is not an amino acid" if strangers else "a chain is empty"
            raise InputError(f"In the peptide {sequence[:80]!r}, {fault}. Use one-letter codes.")
        parts.update(_RESIDUES[letter] for letter in chain)
        parts["C2H3O" if written.startswith("AC-") else "H"] += 1
        parts["NH2" if written.endswith("-NH2") else "OH"] += 1
    if 2 * disulfide_count > parts[_RESIDUES["C"]]:
        raise InputError(f"The peptide {sequence[:80]!r} has too few cysteines for {disulfide_count} disulfide bonds.")
    whole = sum((Formula.parse(part) * count for part, count in parts.items()), Formula(()))
    return whole - Formula.parse("H2") * disulfide_count
