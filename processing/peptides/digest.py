"""Cutting proteins into peptides, and finding those of a given mass."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field
from pyteomics import parser

from ftms.chemistry import Formula, peptide_formula
from ftms.chemistry.peptides import C_TERMINUS, MODIFICATIONS, N_TERMINUS, RESIDUES, modification_name
from ftms.errors import InputError
from ftms.formats.fasta import Proteins
from ftms.limits import require_at_most
from ftms.settings import Settings

MAX_PEPTIDES = 30_000_000

_RULES = {
    "trypsin": parser.psims_rules["Trypsin"],
    "trypsin/p": parser.psims_rules["Trypsin/P"],
    "lys-c": parser.psims_rules["Lys-C/P"],
    "arg-c": parser.psims_rules["Arg-C"],
    "asp-n": parser.psims_rules["Asp-N"],
    "glu-c": parser.psims_rules["V8-E"],
    "chymotrypsin": parser.psims_rules["Chymotrypsin"],
    "cnbr": parser.psims_rules["CNBr"],
    "none": r"(?!)",
}
_ENDS = {"n-term": N_TERMINUS, "nterm": N_TERMINUS, "c-term": C_TERMINUS, "cterm": C_TERMINUS}
_WATER_DA = Formula.parse("H2O").monoisotopic_mass_da


def _name_and_sites(text: str) -> tuple[str, str]:
    """From "phospho", "phospho:ST", "Oxidation (M)" or "acetyl:N-term"."""
    name, _, where = text.replace("(", ":").partition(":")
    name, sites = modification_name(name), re.sub(r"[\s,)]", "", where.lower())
    for end, mark in _ENDS.items():
        sites = sites.replace(end, mark)
    if not set(sites.upper()) <= {*RESIDUES, N_TERMINUS, C_TERMINUS}:
        raise InputError(f"{text[:40]!r} does not end in residues. Write it like phospho:STY or acetyl:N-term.")
    return name, sites.upper() or MODIFICATIONS[name].sites


def _checked(text: str) -> str:
    _name_and_sites(text)
    return text


class DigestSettings(Settings):
    enzyme: Literal["trypsin", "trypsin/p", "lys-c", "arg-c", "asp-n", "glu-c", "chymotrypsin", "cnbr", "none"] = (
        "trypsin"
    )
    """With "none", each sequence is taken whole."""
    missed_cleavages: int = Field(2, ge=0, le=20)
    """The most in one peptide."""
    fixed: tuple[Annotated[str, AfterValidator(_checked)], ...] = Field((), max_length=8)
    """Modifications at every site, such as "carbamidomethyl" or "tmt6plex:K"."""
    variable: tuple[Annotated[str, AfterValidator(_checked)], ...] = Field((), max_length=8)
    """Modifications that a site may have."""
    most_variable: int = Field(3, ge=0, le=6)
    """The most variable modifications in one peptide."""


class Peptide(NamedTuple):
    """`modifications` lists the variable ones, such as "oxidation x2". Mass cannot say which sites carry them."""

    sequence: str
    modifications: str
    formula: Formula
    proteins: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Variant:
    mass_da: float
    counts: Counter[tuple[str, str]]


class Digest:
    """The peptides of `proteins`, which pyteomics cuts. A first methionine may be lost, as it often is in the cell.

    >>> digest = Digest(Proteins(("a",), ("MRFAKGGR",)), DigestSettings(missed_cleavages=0))
    >>> [peptide.sequence for peptide in digest.near(364.2111, 1.0)]
    ['FAK']
    """

    def __init__(self, proteins: Proteins, settings: DigestSettings | None = None) -> None:
        settings = settings or DigestSettings()
        self._proteins, self._fixed = proteins, [_name_and_sites(text) for text in settings.fixed]
        variable = list(dict.fromkeys(_name_and_sites(text) for text in settings.variable))
        shift_da = {each: MODIFICATIONS[each[0]].mass_da for each in variable}
        self._variants = [
            _Variant(sum(shift_da[each] for each in chosen), Counter(chosen))
            for count in range(settings.most_variable + 1)
            for chosen in itertools.combinations_with_replacement(variable, count)
        ]
        site_da = np.full(128, np.nan)
        site_da[[ord(N_TERMINUS), ord(C_TERMINUS)]] = 0
        for letter, formula in {**RESIDUES, "J": RESIDUES["L"]}.items():
            site_da[ord(letter)] = Formula.parse(formula).monoisotopic_mass_da
        for name, sites in self._fixed:
            site_da[[ord(site) for site in set(sites)]] += MODIFICATIONS[name].mass_da
        ends_da = _WATER_DA + site_da[ord(N_TERMINUS)] + site_da[ord(C_TERMINUS)]

        places, masses, count = [], [], 0
        for number, sequence in enumerate(proteins.sequences):
            start, stop = _spans(sequence, settings)
            residue_da = site_da[np.frombuffer(sequence.encode("ascii", "replace"), np.uint8)]
            total_da, unknown = (
                np.append(0, np.cumsum(each)) for each in (np.nan_to_num(residue_da), np.isnan(residue_da))
            )
            masses.append(np.where(unknown[stop] > unknown[start], np.nan, total_da[stop] - total_da[start] + ends_da))
            places.append(np.stack([np.full(len(start), number), start, stop], axis=1).astype(np.int32))
            require_at_most(count := count + len(start), MAX_PEPTIDES, "peptides", "Allow fewer missed cleavages.")
        mass_da = np.concatenate(masses)
        self.uncertain_count = int(np.isnan(mass_da).sum())
        order = np.argsort(mass_da, kind="stable")[: len(mass_da) - self.uncertain_count]
        self._mass_da, self._places = mass_da[order], np.concatenate(places)[order]

    def __len__(self) -> int:
        return len(self._mass_da)

    def near(self, mass_da: float, tolerance_ppm: float) -> list[Peptide]:
        """The peptides whose neutral monoisotopic mass is within the tolerance, with any variable modifications."""
        found = []
        for variant in self._variants:
            reach_da = mass_da * (1 + 1e-6 * tolerance_ppm * np.array([-1, 1])) - variant.mass_da
            owners: dict[str, dict[str, None]] = {}
            for number, start, stop in self._places[slice(*np.searchsorted(self._mass_da, reach_da))].tolist():
                owners.setdefault(self._proteins.sequences[number][start:stop], {})[self._proteins.names[number]] = None
            found += [
                self._peptide(each, variant, tuple(names))
                for each, names in owners.items()
                if self._fits(each, variant)
            ]
        return found

    def _fits(self, sequence: str, variant: _Variant) -> bool:
        """Whether every group of the modifications has enough sites between them (Hall's condition)."""
        taken = "".join(sites for _, sites in self._fixed)
        free = Counter(site for site in N_TERMINUS + sequence + C_TERMINUS if site not in taken)
        return all(
            sum(free[site] for site in {site for _, sites in group for site in sites})
            >= sum(variant.counts[each] for each in group)
            for group in _subsets(list(variant.counts))
        )

    def _peptide(self, sequence: str, variant: _Variant, proteins: tuple[str, ...]) -> Peptide:
        names: Counter[str] = Counter()
        for (name, _), count in variant.counts.items():
            names[name] += count
        tags = [name for name, sites in self._fixed for site in N_TERMINUS + sequence + C_TERMINUS if site in sites]
        formula = peptide_formula(
            sequence.replace("J", "L") + "".join(f"[{name}]" for name in (*tags, *names.elements()))
        )
        listed = ", ".join(name if count == 1 else f"{name} x{count}" for name, count in names.items())
        return Peptide(sequence, listed, formula, proteins)


def _subsets(items: list[tuple[str, str]]) -> Iterator[tuple[tuple[str, str], ...]]:
    return itertools.chain.from_iterable(itertools.combinations(items, size) for size in range(1, len(items) + 1))


def _spans(sequence: str, settings: DigestSettings) -> tuple[np.ndarray, np.ndarray]:
    """Where each peptide starts and stops. Missed cleavages join neighbouring pieces."""
    rule = f"{_RULES[settings.enzyme]}|(?=\\*)|(?<=\\*)"
    cuts = np.unique([0, len(sequence), *(start for start, _ in parser.xcleave(sequence, rule, 0, regex=True))])
    joined = range(1, min(settings.missed_cleavages + 2, len(cuts)))
    start, stop = (
        np.concatenate([cuts[:-count] for count in joined]),
        np.concatenate([cuts[count:] for count in joined]),
    )
    shorter = stop[(start == 0) & (stop > 1)] if sequence.startswith("M") and 1 not in cuts else stop[:0]
    return np.append(start, np.ones_like(shorter)), np.append(stop, shorter)
