import itertools
import math
from collections import Counter

import molmass
import pytest

from ftms import InputError
from ftms.chemistry import Formula, fine_structure, ion_formula, ion_mz, peptide_formula

# NIST, Atomic Weights and Isotopic Compositions.
NIST = {
    "C": [(12.0, 0.9893), (13.00335483507, 0.0107)],
    "H": [(1.00782503223, 0.999885), (2.01410177812, 0.000115)],
    "N": [(14.00307400443, 0.99636), (15.00010889888, 0.00364)],
    "O": [(15.99491461957, 0.99757), (16.9991317565, 0.00038), (17.99915961286, 0.00205)],
    "S": [(31.9720711744, 0.9499), (32.9714589098, 0.0075), (33.967867004, 0.0425), (35.96708071, 0.0001)],
}


def mz_of(molecule, charge, adduct="H"):
    return ion_mz(ion_formula(molecule, charge, adduct).monoisotopic_mass_da, charge)


@pytest.mark.parametrize("text", ["[13C]HO2", "13CHO2", "¹³CHO₂", "HO2 13C", "H¹³COO", " H[13C]O2 "])
def test_labelled_formate_anion(text):
    assert mz_of(Formula.parse(text), -1, "none") == pytest.approx(46.00156, abs=5e-6)


@pytest.mark.parametrize(
    ("text", "hill"),
    [("D2O", "[2H]2O"), ("CDCl3", "C[2H]Cl3"), ("H2SO4", "H2O4S"), ("Ca(C(H)3COO)2", "C4H6CaO4"), ("C13C", "C14")],
)
def test_hill_order_reads_back(text, hill):
    assert str(Formula.parse(text)) == hill
    assert Formula.parse(hill) == Formula.parse(text)


@pytest.mark.parametrize(
    "text", ["", "c6h6", "Xx2", "C6H6+", "(CH2", "CH2)", "[14C]", "C0", "C9999999", "((C999)999)999"]
)
def test_bad_formulas_are_named(text):
    with pytest.raises(InputError, match="Cannot read the formula"):
        Formula.parse(text)


@pytest.mark.parametrize(
    ("charge", "adduct", "expected"),
    [
        (1, "H", 195.087652),
        (1, "none", 194.079827),
        (1, "Na", 217.069596),
        (-1, "H", 193.073099),
        (-1, "Cl", 229.049777),
    ],
)
def test_ion_types_of_caffeine(charge, adduct, expected):
    assert mz_of(Formula.parse("C8H10N4O2"), charge, adduct) == pytest.approx(expected, abs=1e-6)


def test_adduct_must_suit_the_charge():
    with pytest.raises(InputError, match="Na cannot give"):
        ion_formula(Formula.parse("CH4"), -1, "Na")


def test_published_peptides():
    assert mz_of(peptide_formula("MRFA"), 1) == pytest.approx(524.26496, abs=1e-5)
    assert mz_of(peptide_formula("rpkpq qffglm-NH2"), 2) == pytest.approx(674.37135, abs=1e-5)
    assert str(peptide_formula("GIVEQCCASVCSLYQLENYCN/FVNQHLCGSHLVEALYLVCGERGFFYTPKA", 3)) == "C254H377N65O75S6"
    assert str(peptide_formula("Ac-G")) == "C4H7NO3"


@pytest.mark.parametrize("letter", "ACDEFGHIKLMNPQRSTVWY")
def test_residues_match_another_program(letter):
    assert str(peptide_formula(letter * 3)) == molmass.Formula(f"peptide({letter * 3})").formula


@pytest.mark.parametrize(
    ("sequence", "bonds", "cause"), [("MRXA", 0, "'X'"), ("A/", 0, "empty"), ("CA", 1, "cysteines")]
)
def test_bad_peptides_are_named(sequence, bonds, cause):
    with pytest.raises(InputError, match=cause):
        peptide_formula(sequence, bonds)


def test_fine_structure_matches_brute_force():
    atoms = [NIST[symbol] for symbol in "CCCHHHNOOS"]
    expected = Counter()
    for choice in itertools.product(*atoms):
        expected[math.fsum(mass for mass, _ in choice)] += math.prod(share for _, share in choice)
    masses = sorted(mass for mass, share in expected.items() if share >= 1e-9 * max(expected.values()))
    structure = fine_structure(Formula.parse("C3H3NO2S"), 1e-9)
    assert structure.mass_da.tolist() == pytest.approx(masses, rel=1e-13)
    assert structure.probability.tolist() == pytest.approx([expected[mass] for mass in masses], rel=1e-9)
    assert structure.label[:4].tolist() == ["", "15N1", "33S1", "13C1"]


def test_labels_are_pure_and_a_threshold_of_one_keeps_the_likeliest():
    assert len(fine_structure(Formula.parse("[13C]2"))) == 1
    assert fine_structure(Formula.parse("C100"), 1).label.tolist() == ["13C1"]


def test_too_many_isotopologues_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="isotope threshold"):
        fine_structure(Formula.parse("C100000H150000N30000O30000S1000"), 1e-6)
