"""Targets, impurity tables, FASTA and MGF."""

import gzip
import random

import numpy as np
import pytest
from pyteomics import fasta, mass, mgf

from ftms import InputError
from ftms.chemistry import peptide_formula
from ftms.chemistry.peptides import MODIFICATIONS
from ftms.formats import MgfSpectrum, write_mgf
from ftms.formats.fasta import read_fasta
from ftms.formats.impurities import read_impurities
from ftms.formats.targets import read_targets

TARGETS = (
    "name,mz,formula,peptide,charge,adduct\nlock,445.12003,,,,\ncaffeine,,C8H10N4O2,,1,Na\nSP,,,RPKPQQFFGLM-NH2,2,\n"
)
CERTIFICATE = (
    "TMT lot 1\nMass Tag,Reporter Ion,-2,-1,Monoisotopic,+1,+2\nTMT6-126,126.127726,0.0%,0.0%,100%,7.5% (127),0.2%\n"
    + "".join(f"TMT6-{mz},{mz}.13,N/A,0.5%,100%,5.0%,0.0%\n" for mz in range(127, 132))
)
FASTA = ">sp|P01042|KNG1 Kininogen, in part\nMKRPPGFSPFR\nSSRIGEIK\n\n>second\nVGPPGFSPFVG\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "saved.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "name", "mz"),
    [
        ("Compound;Precursor m/z\ncaffeine;195,08765\n", "caffeine", 195.08765),
        ("My targets, 2 of them\n\nm/z\tName\n195.08765\tcaffeine\n", "caffeine", 195.08765),
        ("caffeine 195.08765\n", "caffeine", 195.08765),
        ("195.08765\n", "195.08765", 195.08765),
        ("C8H10N4O2\n", "C8H10N4O2", 195.08765),
        ("Mass [m/z],Formula [M],Species,CS [z],Comment\n,C8H10N4O2,+Na,1,salt\n", "salt", 217.06960),
        ("formula,adduct\nC6H12O6,[M-H]-\n", "C6H12O6", 179.05611),
        ("formula\nC8H11N4O2+\n", "C8H11N4O2+", 195.08765),
        ("name,ion formula,isotopologue\nheavy,C8H11N4O2,13C1\n", "heavy", 196.09101),
        ("name,neutral mass,z\nSP,1346.72815,2\n", "SP", 674.37135),
        ("sequence,charge\nRPKPQQFFGLM-NH2,2+\n", "RPKPQQFFGLM-NH2 2+", 674.37135),
        ("M(ox)RFA\n", "M(ox)RFA", 540.25988),
    ],
)
def test_ways_to_list_a_target(saved, text, name, mz):
    targets = read_targets(saved(text))
    assert (targets.name.tolist(), targets.mz.tolist()) == ([name], pytest.approx([mz], abs=1e-5))


def test_polarity_frequencies_and_repeated_names(saved):
    assert read_targets(saved("formula\nC6H12O6\n"), "negative").mz == pytest.approx([179.05611], abs=1e-5)
    targets = read_targets(saved("name,frequency (kHz),factor\na,100.5,2\na,200,\n", "utf-16"))
    assert targets.name.tolist() == ["a", "a (2)"]
    assert (targets.frequency_hz.tolist(), targets.sensitivity_factor.tolist()) == ([100_500, 200_000], [2, 1])


def test_kits_have_their_published_masses():
    assert read_targets("tmt6").mz == pytest.approx(
        [126.127726, 127.124761, 128.134436, 129.131471, 130.141145, 131.13818], abs=1e-6
    )
    assert read_targets("TMTpro18").mz[[10, 15, 16, 17]] == pytest.approx(
        [131.1445, 134.148245, 134.154565, 135.1516], abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,peptide\nok,MRFA\nbad,MRXA\n", "line 3: In the peptide 'MRXA', 'X' is not"),
        ("peptide\nM[Oxidaton]R\n", "Did you mean 'oxidation'"),
        ("name,mz\na,100.5\nb,1O1.5\n", "line 3: the m/z is '1O1.5'"),
        ("name,formula,charge\na,CH4,0\n", "line 2: the charge"),
        ("name,mz\n", "no targets"),
    ],
)
def test_a_bad_target_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_targets(saved(text))


def shares(impurities, source):
    rows = impurities[impurities.source == source]
    return dict(zip(rows.mz.round(4).tolist(), rows.share.tolist(), strict=True))


def test_a_certificate_with_named_destinations(saved):
    impurities = read_impurities(saved(CERTIFICATE), read_targets("tmt6"))
    assert shares(impurities, 0) == pytest.approx({126.1277: 100 / 107.7, 127.1248: 7.5 / 107.7, 128.1344: 0.2 / 107.7})


def test_shifts_by_atom_and_a_square_matrix(saved):
    targets = read_targets("tmt10")[:2]
    by_atom = read_impurities(saved("tag;-15N;+13C\n126;-;7,0\n127N;0,4;6,5\n"), targets)
    assert shares(by_atom, 1) == pytest.approx({126.1277: 0.004, 127.1248: 0.931, 128.1281: 0.065})
    square = read_impurities(saved("126,127N\n126,0.95,0.05\n127N,0.01,0.99\n"), targets)
    assert shares(square, 0) == pytest.approx({126.1277: 0.95, 127.1248: 0.05})
    with pytest.raises(InputError, match="no row for 127N"):
        read_impurities(saved("tag,-1,+1\n126,0,7\n"), targets)


@pytest.mark.parametrize(
    "content",
    [
        FASTA.replace("\n", "\r\n").encode("utf-8-sig"),
        FASTA.replace("\n", "\r").encode("utf-16"),
        gzip.compress(FASTA.encode()),
        "; a comment\n" + FASTA.replace("MKRPPGFSPFR", "  1 mkrppgfspf r").replace("IK\n", "I-K*\n"),
        '">sp|P01042|KNG1 Kininogen, in part",,\nMKRPPGFSPFR,,\nSSRIGEIK,,\n,,\n> second,,\n"VGPPGFSPFVG"',
    ],
    ids=["windows", "utf-16", "gzip", "numbered", "spreadsheet"],
)
def test_fasta_as_people_save_it(saved, content):
    with fasta.read(str(saved(FASTA))) as entries:
        expected = [(header.split()[0], sequence) for header, sequence in entries]
    proteins = read_fasta(saved(content))
    assert (list(zip(proteins.names, proteins.sequences, strict=True)), proteins.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (">a\nMK\n>b\nMK?R\n", "line 4: the sequence of b has '\\?'"),
        (">a\nMK>b\nMK\n", "new line"),
        (">gene\n" + "ACGT" * 20, "gene is DNA"),
        (">a\n>b\n", "no sequences"),
    ],
)
def test_a_bad_sequence_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_fasta(saved(text))


@pytest.mark.parametrize(
    ("read", "sample"),
    [
        (read_targets, TARGETS.encode()),
        (lambda path: read_impurities(path, read_targets("tmt6")), CERTIFICATE.encode()),
        (read_fasta, FASTA.encode()),
        (read_fasta, gzip.compress(FASTA.encode(), mtime=0)),
    ],
    ids=["targets", "impurities", "fasta", "gzip"],
)
def test_damage_gives_data_or_our_own_error(saved, read, sample):
    read(saved(sample))
    rng, outcomes = random.Random(0), set()
    pieces = [
        *(bytes([code]) for code in b'\0\xff\n\r,;\t"#>+-.0 ([%'),
        b"1e999",
        b"nan",
        b"9" * 400,
        b"\xe2\x88\x92",
        b"",
    ]
    for _ in range(400):
        damaged = bytearray(sample)
        for _ in range(rng.randint(1, 4)):
            start, other = rng.randrange(len(damaged) + 1), rng.randrange(len(sample))
            piece = rng.choice([rng.choice(pieces), rng.choice(pieces), sample[other : other + 12], rng.randbytes(1)])
            damaged[start : start + rng.choice([0, 1, 1, 5, 30, 1000])] = piece
        try:
            outcomes.add(type(read(saved(bytes(damaged)))))
        except InputError:
            outcomes.add(InputError)
    assert InputError in outcomes


def test_modifications_have_unimods_masses():
    published = {"acetyl": 42.010565, "amidated": -0.984016, "biotin": 226.077598, "carbamidomethyl": 57.021464}
    published |= {"carbamyl": 43.005814, "deamidated": 0.984016, "dimethyl": 28.0313, "gg": 114.042927}
    published |= {"methyl": 14.01565, "oxidation": 15.994915, "phospho": 79.966331, "propionyl": 56.026215}
    published |= {"tmt6plex": 229.162932, "tmtpro": 304.207146, "trimethyl": 42.04695}
    assert {name: each.mass_da for name, each in MODIFICATIONS.items()} == pytest.approx(published, abs=2e-6)
    modified = peptide_formula("[Acetyl]-PEC[+57.02]S(ph)K").monoisotopic_mass_da
    assert modified == pytest.approx(mass.fast_mass("PECSK") + 42.010565 + 57.021464 + 79.966331, abs=1e-5)


def test_pyteomics_reads_our_mgf(tmp_path):
    first = MgfSpectrum([300.123456789, 200.5], [1e-3, 7], "two\nlines é", 500.25, 1e4, -2, 61.5, [2, 0])
    write_mgf(tmp_path / "a.mgf", [first, MgfSpectrum([], [])])
    with mgf.read(str(tmp_path / "a.mgf"), use_index=False, encoding="utf-8") as reader:
        read, empty = reader
    assert read["params"] == {"title": "two lines é", "pepmass": (500.25, 1e4), "charge": [-2], "rtinseconds": 61.5}
    assert (read["m/z array"].tolist(), read["intensity array"].tolist()) == ([200.5, 300.123456789], [7, 1e-3])
    assert np.ma.filled(read["charge array"], 0).tolist() == [0, 2]
    assert len(empty["m/z array"]) == 0
