import io
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

from ftms import InputError
from ftms.formats import read_calibrants
from ftms.formats.peak_lists import read_peak_list
from tests.damage import damaged

MZ, HEIGHTS = [149.060803, 1153.019332], [1500000, 25.5]
PLAIN = "m/z,I,S/N\n149.060803,1500000,9.5\n1153.019332,25.5,4\n"
SPACED = "Found 2 peaks from m/z= 149.06 to 1153.02.\nNEGATIVE ION MODE\nThreshold: 0.04\n\n"
SPACED += "  Peak Location    Peak Height\n\n  149.060803   1500000\n  1153.019332   25.5\n"


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


TABLE = [["My sample, 2024"], [], ["ROI", "mz", "Intensity"], [1, MZ[0], HEIGHTS[0]], [2, MZ[1], HEIGHTS[1]]]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.upper().replace("\n", "\t\r\n").replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        "Sample 12, run at 9.4 T\nm/z range,100.0,1200.0\n\n" + PLAIN + "Total,1500025.5,\n",
        PLAIN.replace("1500000", "1 500 000"),
        PLAIN.replace("S/N\n", "S/N\n-,counts,-\n"),
        SPACED,
        SPACED.replace(".", ","),
        "149.060803 1500000\n1153.019332 25.5\n",
        "1,149.060803,1500000\n2,1153.019332,25.5\n",
        "m/z I % I Res.\n149.060803 100 1500000 9\n1153.019332 0.1 25.5 9\n",
        "# m/z I\n149.060803 1500000\n1153.019332 25.5\n",
        "#\tm/z\tI\n1\t149.060803\t1500000\n2\t1153.019332\t25.5\n",
        '"mz" "into"\n"1" 149.060803 1500000\n"2" 1153.019332 25.5\n',
        'Mass,Relative,Intensity\n(Da),(%),(counts)\n"149,060803",100,"1.500.000"\n"1.153,019332",0,"25,5"\n',
        "Meas. m/z,Ion Formula,m/z,I\n149.060803,A,149.06,1500000\n,B,149.07,\n1153.019332,C,1153.02,25.5\n",
        "calc. m/z;Observed Intens;Observed m/z;\n149.06;1500000;149.060803;\n1153.02;25.5;1153.019332;\n",
        "TheoreticalMz,ExperimentalMz,PeakHeight\n149.06,1500000,1\n".replace(
            "1500000,1", "149.060803,1.5e6\n1,1153.019332,25.5"
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_lists_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    peaks = read_peak_list(tmp_path / "a").peaks
    assert (peaks.mz.tolist(), peaks.amplitude.tolist()) == (MZ, HEIGHTS)


def test_a_thousands_mark_is_told_by_the_masses_and_lost_rows_are_counted(tmp_path):
    (tmp_path / "a").write_text("m/z;I\n149.06;1,500\nn/a;7\n", encoding="utf-8")
    file = read_peak_list(tmp_path / "a")
    assert file.peaks.amplitude.tolist() == [1500]
    assert "from line 3" in file.warnings[0]


def test_workbooks_and_their_sheets(tmp_path):
    (tmp_path / "a").write_bytes(workbook(notes=[["Run by night"]], peaks=TABLE))
    assert read_peak_list(tmp_path / "a").peaks.mz.tolist() == read_calibrants(tmp_path / "a").mz.tolist() == MZ
    (tmp_path / "a").write_bytes(workbook(one=TABLE, two=TABLE[:-1]))
    with pytest.raises(InputError, match=r"'one', 'two'.*--sheet"):
        read_peak_list(tmp_path / "a")
    assert read_peak_list(tmp_path / "a", sheet="Two").peaks.mz.tolist() == MZ[:1]


@pytest.mark.parametrize(
    ("text", "cause", "remedy"),
    [
        ("m/z 1,m/z 2,I\n1.5,2.5,3\n", "'m/z 1' .* and 'm/z 2' .*--mz-column", {"mz_column": "M/Z 2"}),
        ("m/z,Intensity A,Intensity B\n2.5,1,3\n", "'Intensity B'.*--intensity-column", {"intensity_column": "3"}),
        ("x,y,I\n1.5,2.5,3\n", "no column is called m/z.*--mz-column", {"mz_column": "y"}),
        ("2.5001 2.5 3\n", "columns 1 and 2", {"mz_column": "2", "intensity_column": "3"}),
    ],
)
def test_an_ambiguous_column_is_named_with_the_flag_that_settles_it(text, cause, remedy, tmp_path):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_peak_list(tmp_path / "a")
    peaks = read_peak_list(tmp_path / "a", **remedy).peaks
    assert (peaks.mz.tolist(), peaks.amplitude.tolist()) == ([2.5], [3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Nothing here\n", "holds no peaks"),
        ("m/z,I\n149.06,1\n15O.1,2\n", "line 3: the measured m/z is '15O.1'"),
        ("m/z,I\n15O.1,2\n149.06,1\n", "line 2"),
        ("m/z,I\n149.06,1\n150.1,#REF!\n", "line 3: the intensity"),
        ("m/z,I\n-149.06,1\n", "line 2"),
        ("m/z,I\n149,06,1\n", "commas mark decimals"),
    ],
)
def test_faults_are_named(text, cause, tmp_path):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_peak_list(tmp_path / "a")


@pytest.mark.parametrize(
    ("text", "polarity"),
    [
        (SPACED, "negative"),
        ("m/z,z\n149.06,1\n", None),
        ("m/z,z\n149.06,1+\n", "positive"),
        ("FTMS - p ESI\n" + PLAIN, "negative"),
    ],
)
def test_the_claimed_polarity(text, polarity, tmp_path):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    assert read_peak_list(tmp_path / "a").polarity == polarity


@pytest.mark.parametrize(
    "whole", [PLAIN.encode(), SPACED.encode("utf-16"), b"A 149.06 1-\nB 150.5 1-\n", workbook(a=TABLE)], ids=range(4)
)
@pytest.mark.parametrize("read", [lambda path: read_peak_list(path).peaks, read_calibrants])
def test_damage_gives_data_or_our_own_error(whole, read, tmp_path):
    for content in damaged(whole, 150):
        (tmp_path / "a").write_bytes(content)
        with suppress(InputError):
            assert np.all(read(tmp_path / "a").mz > 0)


@pytest.mark.parametrize(
    ("name", "count", "mz", "amplitude"),
    [
        ("20190709_WK_CADY_Auto_S16_H1_Post_O5_1_01_3.tsv", 25_239, 138.9509233, 1830353),
        ("APCI_rep_1.csv", 5038, 111.116827, 13424303),
        ("Auto_SRFA_QC.csv", 9050, 169.0142613, 6170183),
        ("ESFA_15T_3sFID_calibrated.txt", 7082, 187.097585, 8035810),
        ("ESI_NEG_ESFA.ascii", 21_507, 153.6634656, 1844007),
        ("ESI_NEG_SRFA_UnCal_Unassign.csv", 1936, 189.9842066543359, 1430005.8997966743),
        ("ESI_pos.csv", 4780, 74.096446, 1062015),
        ("Re_ESI_neg_Ba18_19_wildfire.xlsx", 1558, 121.02939, 4094787),
        ("SRFA.pks", 17_068, 131.42, 0.9847),
        ("srm_example.csv", 1026, 141.163755, 2042084),
    ],
)
def test_real_lists_open_with_no_flags(name, count, mz, amplitude, shared_data):
    peaks = read_peak_list(shared_data / "peak-lists" / name).peaks
    assert (len(peaks), peaks.mz[0], peaks.amplitude[0]) == (count, mz, amplitude)
