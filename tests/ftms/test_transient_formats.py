import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms import InputError, LedfordLaw, RecordedSource, SampleClock, Transient
from ftms.formats import bruker, open_recording, write_records
from tests.signals import RATE_HZ, write_bruker, write_icr2ls

SAMPLES = np.random.default_rng(0).integers(-9999, 9999, 301)


def write(kind, folder):
    """The path to open, and the file that holds the samples."""
    if kind == "bruker":
        return write_bruker(folder / "a.d", SAMPLES), folder / "a.d" / "fid"
    path = folder / "sample.02210"
    if kind == "icr2ls":
        write_icr2ls(path, SAMPLES)
    elif kind == "npy":
        with path.open("wb") as stream:
            np.save(stream, SAMPLES)
    else:
        write_records(path, [Transient(SAMPLES, RATE_HZ)])
    return path, path


@pytest.mark.parametrize("kind", ["bruker", "icr2ls", "npy", "hdf5"])
class TestEveryFormat:
    def test_gives_back_the_samples(self, kind, tmp_path):
        recording = open_recording(write(kind, tmp_path)[0], RATE_HZ if kind == "npy" else None)
        assert (len(recording), recording.warnings, recording[0].sample_rate_hz) == (1, (), RATE_HZ)
        assert np.array_equal(recording[0].values(), SAMPLES)

    @pytest.mark.parametrize(("share", "cause"), [(0, "empty"), (0.02, "truncated|damaged"), (0.9, "truncated")])
    def test_names_a_cut_file(self, kind, share, cause, tmp_path):
        path, data = write(kind, tmp_path)
        data.write_bytes(data.read_bytes()[: int(share * data.stat().st_size)])
        with pytest.raises(InputError, match=cause) as error:
            open_recording(path, RATE_HZ)[0]
        assert str(path) in str(error.value)

    def test_damage_gives_data_or_our_error(self, kind, tmp_path):
        path, data = write(kind, tmp_path)
        target = next(path.glob("*/*.method")) if kind == "bruker" else data
        whole = target.read_bytes()

        @given(place=st.integers(0, min(len(whole), 1500) - 1), patch=st.binary(min_size=1, max_size=4))
        def check(place, patch):
            target.write_bytes(whole[:place] + patch + whole[place + len(patch) :])
            try:
                values = open_recording(path, RATE_HZ)[0].values()
            except InputError:
                return
            assert np.isfinite(values).all()

        check()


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
        ({"AQ_mod": 1}, "narrowband"),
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


def test_our_records_read_back_whole(tmp_path):
    shared = {
        "volts_per_count": 1e-4,
        "offset_volts": 0.5,
        "mass_law": LedfordLaw(1e8 / 3, -1e9 / 7),
        "polarity": "negative",
        "ion_band_hz": (1e3, 2e4),
    }
    scans = [
        Transient((SAMPLES + n).astype("i2"), RATE_HZ / 3, n / 7e6, provenance={"µ": [1]}, **shared) for n in range(3)
    ]
    write_records(tmp_path / "a.h5", scans)
    for read, written in zip(open_recording(tmp_path / "a.h5"), scans, strict=True):
        assert np.array_equal(read.values(), written.samples * 1e-4 + 0.5)
        assert {**vars(read), "samples": read.samples.dtype} == {**vars(written), "samples": np.int16}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_records(tmp_path / "a.h5", [Transient(SAMPLES, RATE_HZ)])
    with pytest.raises(InputError, match="Scan 1 differs"):
        write_records(tmp_path / "a.h5", [Transient(-SAMPLES, RATE_HZ), Transient(SAMPLES[1:], RATE_HZ)])
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]
    assert np.array_equal(open_recording(tmp_path / "a.h5")[0].samples, SAMPLES)


def test_a_flipped_sample_is_caught_by_the_checksum(tmp_path):
    write_records(tmp_path / "a.h5", [Transient(SAMPLES, RATE_HZ)])
    raw = (tmp_path / "a.h5").read_bytes()
    (tmp_path / "a.h5").write_bytes(raw.replace(SAMPLES[:4].tobytes(), SAMPLES[4:8].tobytes()))
    with pytest.raises(InputError, match="damaged"):
        open_recording(tmp_path / "a.h5")[0]


@pytest.mark.parametrize(
    ("attribute", "value", "cause"), [("format_version", 3, "Upgrade"), ("format", "x", "not a file of")]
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
