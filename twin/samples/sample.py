"""A sample as users describe it: compounds, plain m/z values and a complex mixture, in any combination."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ftms.chemistry import Formula, ion_formula, peptide_formula
from ftms.limits import MAX_IONS, require_at_most
from ftms.settings import Settings
from ftms.transient import Polarity
from twin.samples.ions import Ions, isotopologues, join_ions
from twin.samples.mixtures import Mixture, mixture_ions

_Positive = Annotated[float, Field(gt=0)]
_Charge = Annotated[int, Field(ge=1, le=1000)]


class Compound(Settings):
    formula: str | None = None
    """The neutral molecule, or the ion itself when the adduct is "none". Give this or `peptide`."""
    peptide: str | None = None
    """One-letter codes, with `Ac-` for acetyl, `-NH2` for an amide and `/` between chains."""
    disulfides: int = Field(0, ge=0)
    """Disulfide bonds in the peptide."""
    name: str = ""
    """A label for `truth.csv`."""
    abundance: _Positive = 1.0
    """Relative to other entries, in charges. Its charge states and adducts share it."""
    charges: tuple[_Charge, ...] = Field((1,), min_length=1)
    """Charge states, without sign."""
    charge_abundances: tuple[_Positive, ...] = ()
    """One for each charge state; equal if left out."""
    adducts: tuple[str, ...] = Field(("H",), min_length=1)
    """H, none, Li, Na, K, Rb, Cs, Ag, NH4, F, Cl, Br, I, HCOO, CH3COO or NO3; one is added for each charge."""
    adduct_abundances: tuple[_Positive, ...] = ()
    """One for each adduct; equal if left out."""
    elutes_at_scan: float | None = None
    """The top of its own Gaussian elution peak, where it has its full abundance. It needs a name or a peptide."""
    elution_width_scans: float = Field(20.0, gt=0)
    """Of that peak, at half height."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.formula is None) == (self.peptide is None):
            raise ValueError("give either formula or peptide.")
        _require_one_each("charge_abundances", self.charge_abundances, "charges", self.charges)
        _require_one_each("adduct_abundances", self.adduct_abundances, "adducts", self.adducts)
        if self.elutes_at_scan is not None and not self.label:
            raise ValueError("a compound with elutes_at_scan needs a name.")
        self.molecule()
        return self

    @property
    def label(self) -> str:
        return self.name or self.peptide or ""

    def molecule(self) -> Formula:
        if self.peptide is not None:
            return peptide_formula(self.peptide, self.disulfides)
        return Formula.parse(self.formula or "")

    def states(self, sign: int) -> list[tuple[Formula, int, float]]:
        """Each ion's formula, signed charge and abundance."""
        molecule = self.molecule()
        return [
            (ion_formula(molecule, sign * charge, adduct), sign * charge, self.abundance * charge_share * adduct_share)
            for charge, charge_share in zip(self.charges, _shares(self.charge_abundances, self.charges), strict=True)
            for adduct, adduct_share in zip(self.adducts, _shares(self.adduct_abundances, self.adducts), strict=True)
        ]


class Sample(Settings):
    polarity: Polarity = "positive"
    """The sign of every ion."""
    total_charges: float = Field(1e5, gt=0, le=1e12)
    """Elementary charges in the trap; abundances are scaled to add up to this."""
    isotopes: bool = True
    """False keeps only the monoisotopic ion of each compound."""
    isotope_threshold: float = Field(1e-3, gt=0, le=1)
    """The rarest isotopologue of a compound, relative to its commonest."""
    mz: tuple[Annotated[float, Field(ge=1e-4, le=1e9)], ...] = ()
    """Plain, singly charged ions."""
    abundances: tuple[_Positive, ...] = ()
    """One for each of `mz`; 1 if left out."""
    compounds: tuple[Compound, ...] = ()
    mixture: Mixture | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.mz or self.compounds or self.mixture):
            raise ValueError("there are no ions. Give mz = [...], a [[sample.compounds]] or a [sample.mixture].")
        _require_one_each("abundances", self.abundances, "mz", self.mz)
        for compound in self.compounds:
            compound.states(self.sign)
        return self

    @property
    def sign(self) -> int:
        return 1 if self.polarity == "positive" else -1


def sample_ions(sample: Sample, rng: np.random.Generator) -> Ions:
    """The ions by rising m/z. An ion that is listed twice is one cloud."""
    count = len(sample.mz)
    parts = [Ions(np.array(sample.mz), np.array(sample.abundances or np.ones(count)), np.full(count, sample.sign))]
    if sample.mixture:
        parts.append(mixture_ions(sample.mixture, sample.sign, rng))
        count += len(parts[-1])
    threshold = sample.isotope_threshold if sample.isotopes else None
    for compound in sample.compounds:
        for ion, charge, abundance in compound.states(sample.sign):
            parts.append(isotopologues(ion, charge, abundance, threshold, compound.label))
            count += len(parts[-1])
            require_at_most(count, MAX_IONS, "ions", "Raise sample.isotope_threshold, or use fewer compounds.")
    require_at_most(count, MAX_IONS, "ions", "Use fewer.")
    ions = join_ions(parts)
    _, first, cloud = np.unique(ions.mz, return_index=True, return_inverse=True)
    share = ions.abundance / ions.abundance.max()
    return replace(ions[first], abundance=np.bincount(cloud, share) * (sample.total_charges / share.sum()))


def _require_one_each(name: str, values: tuple[float, ...], other_name: str, others: tuple[object, ...]) -> None:
    if values and len(values) != len(others):
        raise ValueError(f"{name} has {len(values)} entries, but {other_name} has {len(others)}.")


def _shares(abundances: tuple[float, ...], entries: tuple[object, ...]) -> list[float]:
    weights = abundances or (1.0,) * len(entries)
    return [weight / sum(weights) for weight in weights]
