"""What every format of transients must do: give back what was written, and meet damage with data or our own error."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ftms import FranclLaw, InputError, LedfordLaw, OrbitrapLaw, Transient
from ftms.formats import open_recording, read_mzml, write_transients
from processing.profiles.centroid import centroid_spectrum
from tests.signals import RATE_HZ, write_bruker, write_icr2ls, write_midas, write_spectra

DATA = Path(__file__).parents[1] / "data"
SAMPLES = np.random.default_rng(0).integers(-9999, 9999, 302)
WHOLE, BARE = [".h5", ".tdms", ".d"], [".npy", ".csv"]
LAWS = [
    None,
    LedfordLaw(1e8 / 3, -1e9 / 7, 2),
    FranclLaw(1.1e8, 5.3, 7e3),
    FranclLaw(1e8, -2),
    OrbitrapLaw(4.7e13, 1e9),
]


@st.composite
def runs(draw):
    dtype = np.dtype(draw(st.sampled_from(["i1", "<i2", ">i2", "<u2", "<i4", "<f4", ">f4", "<f8"])))
    elements = st.floats(-1e9, 1e9, width=8 * dtype.itemsize) if dtype.kind == "f" else None
    rows = draw(arrays(dtype, st.tuples(st.integers(1, 3), st.integers(16, 40)), elements=elements))
    shared = {
        "sample_rate_hz": draw(st.floats(1e3, 1e9)),
        "mass_law": draw(st.sampled_from(LAWS)),
        "polarity": draw(st.sampled_from([None, "positive", "negative"])),
        "provenance": {"note": draw(st.text())},
        "ion_band_hz": draw(st.sampled_from([None, (100.0, 450.0)])),
        "frequency_offset_hz": draw(st.sampled_from([0.0, 2e5 / 3])),
    }
    own = {"start_delay_s": st.floats(0, 1e-6), "scan_time_s": st.none() | st.floats(0, 1e4)}
    if draw(st.booleans()):
        own |= {"volts_per_count": st.floats(1e-9, 1), "offset_volts": st.floats(-1, 1)}
    return [Transient(row, **shared, **draw(st.fixed_dictionaries(own))) for row in rows]


@pytest.mark.parametrize("suffix", WHOLE + BARE)
def test_what_is_written_is_read_back(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"

    @settings(max_examples=settings().max_examples // 2)
    @given(runs())
    def check(scans):
        scans = scans[:1] if suffix == ".csv" else scans
        warnings = write_transients(path, scans)
        recording = open_recording(path, scans[0].sample_rate_hz if suffix == ".npy" else None)
        assert recording.warnings == ()
        rounding = 2.0**-30 * max(np.abs(scan.samples.astype(float)).max() for scan in scans)
        allowed = rounding if any("rounded" in warning for warning in warnings) else 0
        for read, written in zip(recording, scans, strict=True):
            if suffix in WHOLE:
                assert np.abs(read.samples.astype(float) - written.samples).max() <= allowed
                assert {**vars(read), "samples": 0} == {**vars(written), "samples": 0}
            else:
                assert np.array_equal(read.values(), written.values())
                assert read.sample_rate_hz == pytest.approx(written.sample_rate_hz, rel=1e-11)
        assert list(tmp_path.iterdir()) == [path]

    check()


@pytest.mark.parametrize("suffix", WHOLE + BARE)
def test_a_failed_write_leaves_the_old_file(suffix, tmp_path):
    path, scan = tmp_path / f"a{suffix}", Transient(SAMPLES, RATE_HZ)
    write_transients(path, [scan])
    for scans in ([], [replace(scan, samples=-SAMPLES), replace(scan, samples=SAMPLES[1:])]):
        with pytest.raises(InputError, match=r"Scan 1 differs|no scans|one scan"):
            write_transients(path, scans)
    assert list(tmp_path.iterdir()) == [path]
    assert np.array_equal(open_recording(path, RATE_HZ)[0].samples, SAMPLES)


@pytest.mark.parametrize("name", ["records-v1.tdms", "records-v1.d"])
def test_kept_files_of_version_1_still_open(name):
    for read, original in zip(open_recording(DATA / name), open_recording(DATA / "records-v1.h5"), strict=True):
        assert np.array_equal(read.samples, original.samples)
        assert {**vars(read), "samples": 0} == {**vars(original), "samples": 0}


def written(kind, folder):
    """The path to open, and the file in it to damage."""
    path = folder / "sample.02210"
    if kind in ("fid", "method", "narrowband"):
        method = (
            {"AQ_mod": 1, "O1": 3e5, "SW_h_Narrowband": 8e3} if kind == "narrowband" else {"P_3": 15, "EXC_hi": 900}
        )
        path = write_bruker(folder / "a.d", SAMPLES, EXC_low=200, **method)
        return path, path / "fid" if kind == "fid" else next(path.glob("*/*.method"))
    if kind in ("ftms-twin.json", "scan.xml"):
        write_transients(folder / "a.d", [Transient(SAMPLES / 3, RATE_HZ, 0, 1e-3, mass_law=LAWS[1])] * 2)
        return folder / "a.d", folder / "a.d" / kind
    if kind == "icr2ls":
        write_icr2ls(path, SAMPLES)
    elif kind.startswith("midas"):
        write_midas(path, SAMPLES, dtype="text" if kind == "midas text" else "<f4")
    else:
        write_transients(path.with_suffix(kind), [Transient(SAMPLES, RATE_HZ, 0, 1.0, mass_law=LAWS[2])])
        path.with_suffix(kind).rename(path)
    return path, path


BINARY = ["fid", "icr2ls", "midas", ".npy", ".h5", ".tdms"]


@pytest.mark.parametrize("kind", [*BINARY, "midas text", ".csv"])
def test_a_format_is_known_by_its_content(kind, tmp_path):
    recording = open_recording(written(kind, tmp_path)[0], RATE_HZ if kind == ".npy" else None)
    assert (len(recording), recording.warnings, recording[0].sample_rate_hz) == (1, (), RATE_HZ)
    assert np.array_equal(recording[0].values(), SAMPLES)


@pytest.mark.parametrize("kind", [*BINARY, "midas text"])
@pytest.mark.parametrize(("share", "cause"), [(0, "empty"), (0.02, "truncated|damaged"), (0.9, "truncated")])
def test_a_cut_file_is_named(kind, share, cause, tmp_path):
    path, data = written(kind, tmp_path)
    data.write_bytes(data.read_bytes()[: int(share * data.stat().st_size)])
    with pytest.raises(InputError, match=cause) as error:
        open_recording(path, RATE_HZ)[0]
    assert str(path) in str(error.value)


def damaged(whole):
    patches = st.binary(max_size=4) | st.sampled_from(
        [b"-", b"0", b"e999", b"9" * 12, b"\xff" * 4, b"nan", b'"', b"\n"]
    )
    places = st.integers(0, min(len(whole), 1500) - 1) | st.integers(0, len(whole) - 1)
    edits = st.lists(st.tuples(places, patches, st.sampled_from([None, 0, 1, 20, len(whole)])), min_size=1, max_size=3)

    def apply(chosen):
        content = whole
        for place, patch, removed in chosen:
            content = content[:place] + patch + content[place + (len(patch) if removed is None else removed) :]
        return content

    return edits.map(apply)


@pytest.mark.parametrize(
    "kind", ["method", "narrowband", "ftms-twin.json", "scan.xml", "midas text", ".csv", *BINARY[1:]]
)
def test_damage_to_transients_gives_data_or_our_error(kind, tmp_path):
    path, target = written(kind, tmp_path)

    @given(damaged(target.read_bytes()), st.sampled_from([None, RATE_HZ]))
    def check(content, rate_hz):
        target.write_bytes(content)
        try:
            scans = list(open_recording(path, rate_hz))
        except InputError:
            return
        assert all(np.isfinite(scan.values()).all() for scan in scans)

    check()


@pytest.mark.parametrize("form", ["zlib", "plain", "gzip"])
def test_damage_to_spectra_gives_peaks_or_our_error(form, tmp_path):
    profile = 400 + np.arange(30) / 1000, np.abs(SAMPLES[:30]), ["MS:1000128"]
    path = write_spectra(tmp_path / "a.mzML", [profile] * 2, packed=form == "zlib")

    @given(damaged(gzip.compress(path.read_bytes(), mtime=0) if form == "gzip" else path.read_bytes()))
    def check(content):
        path.write_bytes(content)
        try:
            found = [centroid_spectrum(spectrum) for spectrum in read_mzml(path)]
        except InputError:
            return
        assert all(np.isfinite(peaks.mz).all() for peaks in found)

    check()
