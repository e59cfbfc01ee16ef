import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsFile, TdmsWriter

from ftms import InputError, LedfordLaw, RecordedSource, SampleClock, Transient
from ftms.formats import open_recording, write_records, write_transients
from ftms.formats.bruker import method as bruker
from ftms.formats.bruker.sweep import sweep_rate_hz_per_s
from ftms.formats.streamed import StreamedRecords
from tests.signals import RATE_HZ, write_bruker, write_icr2ls, write_midas

SAMPLES = np.random.default_rng(0).integers(-9999, 9999, 301)


@pytest.mark.parametrize("attribute_style", [True, False])
def test_bruker_parameter_styles_and_the_sign_of_ml2(attribute_style, tmp_path):
    two = open_recording(write_bruker(tmp_path / "2.d", SAMPLES, attribute_style=attribute_style, API_Polarity=1))[0]
    three = open_recording(write_bruker(tmp_path / "3.d", SAMPLES, attribute_style=attribute_style, ML3=7e3) / "fid")[0]
    assert two.polarity == "negative"
    assert two.mass_law.mz(2e5) == pytest.approx(1.08e8 / (2e5 + 5), rel=1e-14)
    assert three.mass_law.frequency_hz(500) == pytest.approx(1.08e8 / 500 + 7e3 / 500**2 + 5, rel=1e-14)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"SW_h": None}, "--sample-rate"),
        ({"TD": "many"}, "TD is 'many'"),
        ({"TD": 10**15}, "truncated"),
        ({"AQ_mod": 1, "O1": 1e6}, "odd TD"),
        ({"AQ_mod": 3}, "AQ_mod 3"),
    ],
)
def test_bruker_method_faults(parameters, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        open_recording(write_bruker(tmp_path / "a.d", SAMPLES, **parameters))


def test_bruker_entities_are_not_expanded(tmp_path):
    method = next(write_bruker(tmp_path / "a.d", SAMPLES).glob("*/*.method"))
    method.write_text('<!DOCTYPE m [<!ENTITY a "301">]><method>&a;</method>', encoding="utf-8")
    with pytest.raises(InputError, match="entities"):
        open_recording(tmp_path / "a.d")


def test_bruker_laws_match_the_vendors_own_frequency(shared_data):
    folders = list((shared_data / "bruker-methods").iterdir())
    assert len(folders) == 2
    for folder in folders:
        method = bruker.read_method(folder)
        frequency_hz = bruker.mass_law_of(method).frequency_hz(method.number("MW_high"))
        assert frequency_hz == pytest.approx(method.number("FR_low"), abs=1e-9)
        assert bruker.polarity_of(method) == "negative"


def test_a_series_cut_within_a_record_gives_the_whole_records_and_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES[:300].reshape(3, 100))
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-40])
    for path in (tmp_path / "a.npy", write_bruker(tmp_path / "a.d", SAMPLES[:250], name="ser", TD=100)):
        recording = open_recording(path, RATE_HZ)
        assert np.array_equal([scan.samples for scan in recording], SAMPLES[:200].reshape(2, 100))
        assert "only 2 of its 3 records" in recording.warnings[0]


@pytest.mark.parametrize(("cal_type", "expected_mz"), [(6, 144e6 / (2e5 + 20)), (9, 144e6 / (2e5 - 20))])
def test_icr2ls_laws(cal_type, expected_mz, tmp_path):
    law = open_recording(write_icr2ls(tmp_path / "a", SAMPLES, cal_type))[0].mass_law
    assert law.mz(2e5) == pytest.approx(expected_mz, rel=1e-14)


def test_icr2ls_unknown_law_is_not_guessed(tmp_path):
    recording = open_recording(write_icr2ls(tmp_path / "a", SAMPLES, 3))
    assert recording[0].mass_law is None
    assert "CalType 3" in recording.warnings[0]


@pytest.mark.parametrize(
    "array",
    [
        SAMPLES.astype(">f4"),
        SAMPLES.astype("i2"),
        SAMPLES[:, None],
        SAMPLES[None],
        np.asfortranarray([SAMPLES, -SAMPLES]),
    ],
)
def test_npy_layouts(array, tmp_path):
    np.save(tmp_path / "a.npy", array)
    assert np.array_equal(open_recording(tmp_path / "a.npy", RATE_HZ)[0].values(), SAMPLES)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}], object), "real numbers"),
        (SAMPLES * 1j, "real numbers"),
        (np.zeros(0), "no samples"),
        (np.zeros((300, 2)), "shape"),
        (np.zeros((20, 20, 20)), "shape"),
        (np.where(np.arange(99) == 7, np.inf, 0), "Sample 7 .* is inf"),
    ],
)
def test_npy_faults(array, cause, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.npy", RATE_HZ)[0]


def test_a_flipped_sample_is_caught_by_the_checksum(tmp_path):
    write_records(tmp_path / "a.h5", [Transient(SAMPLES, RATE_HZ)])
    raw = (tmp_path / "a.h5").read_bytes()
    (tmp_path / "a.h5").write_bytes(raw.replace(SAMPLES[:4].tobytes(), SAMPLES[4:8].tobytes()))
    with pytest.raises(InputError, match="damaged"):
        open_recording(tmp_path / "a.h5")[0]


@pytest.mark.parametrize(
    ("attribute", "value", "cause"), [("format_version", 2, "Upgrade"), ("format", "x", "not a file of")]
)
def test_newer_and_foreign_hdf5(attribute, value, cause, tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "records-v1.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(InputError, match=cause):
        open_recording(path)


def test_a_recording_plays_back_as_a_source(tmp_path):
    source = RecordedSource(open_recording(write_icr2ls(tmp_path / "a", SAMPLES)), volts_per_unit=2)
    assert source.volts(5, SampleClock(RATE_HZ), 299, 4).tolist() == [*(2 * SAMPLES[299:]), 0, 0]
    with pytest.raises(InputError, match="own rate"):
        source.volts(0, SampleClock(RATE_HZ / 2), 0, 4)


def test_bruker_sweep_rates(shared_data):
    """Steps of 625 Hz, held for the 15 or 20 µs of P_3. The oldest method has no list of its steps."""
    folders = sorted(shared_data.glob("*/*.d"))
    rates = [sweep_rate_hz_per_s(bruker.read_method(folder)) for folder in folders]
    assert rates == pytest.approx([625 / 15e-6, 625 / 15e-6, 625 / 20e-6], rel=1e-3)
    assert open_recording(folders[-1])[0].provenance["sweep_rate_hz_per_s"] == rates[-1]


@pytest.mark.parametrize(
    ("listed", "closing", "times_s", "cause"),
    [
        (3, "</scanlist>", [30, 60, 90], ""),
        (5, "</scanlist>", [30, 60, 90], "only 3 of its 5 records"),
        (2, "</scanlist>", [30, 60, None], "only 2 are listed"),
        (3, "<sca", [None] * 3, "no times"),
    ],
)
def test_a_bruker_series_and_its_list_of_scans(listed, closing, times_s, cause, tmp_path):
    folder = write_bruker(tmp_path / "a.d", SAMPLES[:300], name="ser", TD=100)
    (folder / "fid").touch()
    rows = "".join(f"<scan><count>{n}</count><minutes>{n / 2}</minutes></scan>" for n in range(1, listed + 1))
    (folder / "scan.xml").write_text(f"<scanlist>{rows}{closing}", encoding="utf-8")
    recording = open_recording(folder)
    assert [scan.scan_time_s for scan in recording] == times_s
    assert np.array_equal(recording[2].samples, SAMPLES[200:300])
    assert cause in "".join(recording.warnings)
    assert len(recording.warnings) == bool(cause)


@pytest.mark.parametrize(("lowest_hz", "expected_low_hz"), [(74_728.1, 292_000), (296_000, 296_000)])
def test_narrowband_pairs_become_real_samples_above_an_offset(lowest_hz, expected_low_hz, tmp_path):
    line_hz, time_s = 298_000 + 125 / 8, np.arange(1024) / 16_000
    pairs = 1e6 * np.exp(1j * (2 * np.pi * (line_hz - 300_000) * time_s[::2] + 0.4))
    method = {"AQ_mod": 1, "O1": 300_000, "SW_h_Narrowband": 8000, "FR_low": lowest_hz}
    recording = open_recording(write_bruker(tmp_path / "a.d", pairs.view(float), **method))
    scan = recording[0]
    assert (scan.sample_rate_hz, scan.frequency_offset_hz) == (16_000, expected_low_hz)
    assert scan.samples == pytest.approx(1e6 * np.cos(2 * np.pi * (line_hz - expected_low_hz) * time_s + 0.4), abs=2)
    assert "check the mass of a known ion" in recording.warnings[0]


def test_a_written_bruker_folder_obeys_a_changed_method_and_replaces_only_its_own_kind(tmp_path):
    law = LedfordLaw.for_field(7, magnetron_hz=10)
    for _ in range(2):
        (warning,) = write_transients(tmp_path / "a.d", [Transient(SAMPLES, RATE_HZ, mass_law=law)])
    # The two laws part by the square of the magnetron's share of the frequency.
    assert f"{1e9 * (10 / law.frequency_hz(1000)) ** 2:.2g} ppb" in warning
    method = next(tmp_path.glob("a.d/*/*.method"))
    method.write_bytes(method.read_bytes().replace(repr(law.a).encode(), b"1e8"))
    assert open_recording(tmp_path / "a.d")[0].mass_law.mz(2e5) == pytest.approx(1e8 / (2e5 + 10), rel=1e-14)
    with pytest.raises(InputError, match="not written by ftms-twin"):
        write_transients(write_bruker(tmp_path / "real.d", SAMPLES), [Transient(SAMPLES, RATE_HZ)])


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("storage", "dtype", "scale"),
    [("int", "<i2", 0.25), ("int", "<i4", 0.25), ("short", "<i2", 0.25), ("double", "<f8", 1), ("float", "text", 1)],
)
def test_midas_sample_types(storage, dtype, scale, line_end, tmp_path):
    recording = open_recording(write_midas(tmp_path / "a.dat", SAMPLES, storage, dtype, line_end))
    assert (recording.warnings, recording[0].sample_rate_hz) == ((), RATE_HZ)
    assert np.array_equal(recording[0].values(), scale * SAMPLES)
    assert recording[0].provenance["sweep_rate_hz_per_s"] == 50e6


@pytest.mark.parametrize(
    ("entries", "expected_mz", "cause"),
    [
        ({}, 1.44e8 / 2e5 - 1e9 / 2e5**2, ""),
        ({"Source Coeff0": 0, "Source Coeff1": 0, "Source Coeff2": 4.7e7, "Source Coeff3": 80}, 1175 + 80 / 200**4, ""),
        ({"Source Coeff0": 0, "Source Coeff1": 1e-4, "Source Coeff2": 4.7e7}, 1175, "Add 0.0001"),
        ({"Source Coeff0": 144_000}, 0, "no known mass law"),
        ({"Reference Frequency": 3e5}, 0, "mixed down"),
    ],
)
def test_midas_laws(entries, expected_mz, cause, tmp_path):
    recording = open_recording(write_midas(tmp_path / "a.dat", SAMPLES, **entries))
    law = recording[0].mass_law
    assert (law.mz(2e5) if law else 0) == pytest.approx(expected_mz, rel=1e-14)
    assert cause in "".join(recording.warnings)


def test_a_cut_midas_file_of_wide_integers_is_not_read_as_narrow_ones(tmp_path):
    path = write_midas(tmp_path / "a.dat", SAMPLES, "int", "<i4")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "channel", "rate_hz", "unit", "first_values"),
    [
        ("raw1.tdms", 1, 50_000, "V", [1.03030488, 0.64973907]),
        ("big_endian.tdms", 1, 1000, "input units", [0, 0.06341759]),
    ],
)
def test_real_tdms_files(name, channel, rate_hz, unit, first_values, shared_data):
    path = shared_data / "tdms" / name
    (scan,) = open_recording(path, channel=channel)
    assert (scan.sample_rate_hz, scan.unit) == (rate_hz, unit)
    assert scan.values()[:2] == pytest.approx(first_values)
    assert np.array_equal(scan.values(), TdmsFile.read(path).groups()[0].channels()[channel][:])
    assert "only the first is used" in open_recording(path).warnings[0]


def write_foreign_tdms(path, *segments):
    with TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment([ChannelObject(*channel) for channel in segment])
    return path


def test_tdms_groups_are_scans_and_pieces_are_joined(tmp_path):
    scale = {"NI_Scale[0]_Scale_Type": "Polynomial", "NI_Scale[0]_Polynomial_Coefficients_Size": 2}
    scale |= {"NI_Scale[0]_Polynomial_Coefficients[0]": 0.5, "NI_Scale[0]_Polynomial_Coefficients[1]": 2.0}
    timing = {"wf_increment": 1e-6, "wf_start_offset": 3e-6, "NI_Number_Of_Scales": 1, **scale}
    counts = SAMPLES.astype("i2")
    pieces = [[(group, "ch0", part, timing)] for group in "ab" for part in (counts[:200], counts[200:])]
    path = write_foreign_tdms(tmp_path / "a.tdms", [("notes", "text", ["x"])], *pieces)
    (tmp_path / "a.tdms_index").write_bytes(b"TDSh, and out of date")
    recording = open_recording(path)
    assert (len(recording), recording.warnings, recording[1].start_delay_s) == (2, (), 3e-6)
    assert np.array_equal(recording[1].values(), 2 * SAMPLES + 0.5)


def test_tdms_without_waveform_timing(tmp_path):
    values = ("g", "Signal", SAMPLES * 1.0, {"wf_increment": 1.0})
    timed = write_foreign_tdms(tmp_path / "a.tdms", [("g", "Time", np.arange(301) / 2, {"unit_string": "us"}), values])
    assert open_recording(timed)[0].sample_rate_hz == 2e6
    with pytest.raises(InputError, match="--sample-rate"):
        open_recording(write_foreign_tdms(tmp_path / "b.tdms", [values]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x01\xa1F\0i\0n\0n\0i\0g\0a\0n\0", "Thermo raw file"),
        (b"PK\x03\x04", "zip archive"),
        (b"<?xml version='1.0'?><mzML id='a'>", "spectra and not transients"),
        (b"\x80\x04\x95\x05 a pickle", "not a transient in a known format"),
        (b"Dear colleague,\nhere is the file.\n", "no column of numbers"),
    ],
)
def test_other_files_are_named_for_what_they_are(content, cause, tmp_path):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a", RATE_HZ)


@pytest.mark.parametrize("note_length", [1, 100_000])
def test_records_that_end_early_give_back_their_room_and_keep_every_trait(note_length, tmp_path):
    traits = {"polarity": "negative", "ion_band_hz": (1.0, 2.0), "mass_law": LedfordLaw(1e8)}
    like = Transient(SAMPLES, RATE_HZ, provenance={"note": "x" * note_length}, **traits)
    file = StreamedRecords(tmp_path / "a.h5", like, (1000, 1, len(SAMPLES)))
    file.write_block(0, SAMPLES[np.newaxis])
    file.finish_scan(0, 0, 0, [(1, 0)])
    file.commit()
    file.close()
    (scan,) = open_recording(tmp_path / "a.h5")
    assert (tmp_path / "a.h5").stat().st_size < 200 * SAMPLES.nbytes
    assert np.array_equal(scan.samples, SAMPLES)
    assert (scan.provenance, scan.mass_law) == (like.provenance, like.mass_law)
