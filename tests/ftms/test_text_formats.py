import numpy as np
import pytest

from ftms import InputError, PeakList
from ftms.formats import read_calibrants, read_peaks, write_peaks
from ftms.formats.tables import write_table

REF = "# Name; m/z; charge\nC9H9O2 149.060803 1- C9H9O2\nC7H5O4 1153.019332 1- C7H5O4 120.5\n"


@pytest.mark.parametrize(
    "text",
    [
        REF,
        REF.replace(".", ","),
        REF.replace("\n", "\r"),
        REF.replace(" ", "\t"),
        "149.060803\n1153.019332",
        "149,060803\n1153,019332\n",
        "My list, 2024\n\nName,m/z,Intensity\na,149.060803,5.5\n,,\nb,1153.019332,6.5\n",
        'sep=;\nNAME;M/Z;\n"a; b";149,060803;\nc;1.153,019332;\n',
        'mz,name\n"149,060803",a\n"1,153.019332",b\n',
        "m/z measured\tm/z calculated\n149.061\t149.060803\n1153.02\t1153.019332\n",
        "1,149.060803,benzoate µ\n2,1.153019332e3,other\n",
        "name,mz\na,149.060803\nb,1153.019332\nTotal,1302.080135\n",
        "methyl benzoate 149.060803 1-\nother 1153.019332 1-\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_calibrants_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_calibrants(tmp_path / "a").mz.tolist() == [149.060803, 1153.019332]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("# nothing\n", "no m/z values"),
        ("149.06 12.5\n", "line 1: several numbers"),
        ("a 149.06\nb 15O.1\n", "line 2"),
        ("a 15O.1 1-\nb 149.06 1-\n", "line 1"),
        ("name,mz,z\na,n/a,1\nb,149.06,1\n", "line 2: the m/z is 'n/a'"),
        ("mz,name\n149.06,a\n#N/A,b\n", "line 3"),
        ("mz\n-149.06\n", "not a positive"),
        ("m/z 1,m/z 2\n1.5,2.5\n", "'m/z 1' and 'm/z 2'"),
        ("a\0\0\0b" + "x" * 99, "not a text file"),
    ],
)
def test_calibrant_faults_are_named(text, cause, tmp_path):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_calibrants(tmp_path / "a")


@pytest.mark.parametrize("name", ["SRFA.ref", "Hawkes_neg.ref"])
def test_real_calibrant_lists(name, shared_data):
    path = shared_data / "calibrants" / name
    calibrants = read_calibrants(path)
    assert np.array_equal(calibrants.mz, np.loadtxt(path, usecols=1))
    assert set(calibrants.polarity) == {-1}


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize("resave", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_our_peaks_read_back_whole(count, resave, tmp_path):
    peaks = PeakList([1e5 / 3, 2e5, 1e-7], [0.1, 1e300, 3], mz=[np.pi, np.nan, 2], kind=["ion", "harmonic", "ion"])[
        :count
    ]
    path = tmp_path / "peaks.csv"
    write_peaks(path, peaks)
    assert "nan" not in path.read_text(encoding="utf-8")
    path.write_text(resave(path.read_text(encoding="utf-8")), encoding="utf-8")
    np.testing.assert_equal(read_peaks(path).columns(), peaks.columns())


def test_text_cannot_become_a_spreadsheet_formula(tmp_path):
    write_table(tmp_path / "a.csv", {"name": np.array(["=1+1", "a,b"]), "value": np.array([-1.5, np.nan])})
    assert (tmp_path / "a.csv").read_bytes() == b'name,value\n\'=1+1,-1.5\n"a,b",\n'


@pytest.mark.parametrize(
    ("row", "cause"), [("1.5,2,iron", "kind is 'iron'"), (",2,ion", "frequency_hz"), ("#REF!,2,ion", "#ref")]
)
def test_damaged_peaks_are_named(row, cause, tmp_path):
    (tmp_path / "a.csv").write_text(f"frequency_hz,amplitude,kind\n{row}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_peaks(tmp_path / "a.csv")
