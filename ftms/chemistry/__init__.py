"""Formulas, peptides, ions and their isotopes."""

from ftms.chemistry.formula import Formula
from ftms.chemistry.ionization import ion_formula, ion_mz
from ftms.chemistry.isotopes import FineStructure, fine_structure
from ftms.chemistry.peptides import peptide_formula

__all__ = ["FineStructure", "Formula", "fine_structure", "ion_formula", "ion_mz", "peptide_formula"]
