"""Our driver: on the model directly, and on the model through NI's package."""

import errno
import multiprocessing
import time
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftms import InputError
from ftms.formats import open_recording, streamed
from ftms.formats.hdf5 import open_hdf5
from hardware import Acquisition, DigitizerError, ErrorCode, ModelDigitizer, NiDigitizer, acquire
from hardware.decimation import StreamDecimator, decimate
from hardware.driver.recognition import irregular_records
from tests.hardware.rigs import STEP_VOLTS, Counter, Sine, behind_niscope, chassis_of, table, take

STALLS = st.fixed_dictionaries(
    {"kind": st.just("bus_stall"), "at_s": st.floats(0, 0.01), "duration_s": st.floats(1e-4, 0.01)}
)


@contextmanager
def direct(*arguments):
    yield ModelDigitizer(chassis_of(*arguments))


@contextmanager
def through_niscope(*arguments):
    with behind_niscope(*arguments), NiDigitizer("PXI1Slot2") as digitizer:
        yield digitizer


@pytest.mark.parametrize("opened", [direct, through_niscope])
class TestEveryDigitizer:
    @pytest.mark.parametrize("mode", ["records", "stream"])
    def test_every_sample_is_stored_or_recorded_as_lost(self, opened, mode, tmp_path):
        path, outcomes = tmp_path / "a.h5", set()

        @settings(max_examples=25)
        @given(
            st.integers(64, 50_000),
            st.floats(1e6, 2e7),
            st.integers(500, 7000),
            st.integers(1, 3),
            st.lists(STALLS, max_size=2),
        )
        def check(memory_bytes, bus_bytes_per_s, block_samples, scans, faults):
            hardware = {
                "memory_bytes": memory_bytes,
                "bus_bytes_per_s": bus_bytes_per_s,
                "trigger_gap_s": 1e-4,
                "faults": faults,
            }
            acquisition = Acquisition(duration_s=0.003, block_samples=block_samples, scans=scans, channels=2, mode=mode)
            with opened([Counter(), Counter(-1)], hardware, 1 if mode == "stream" else 0.003) as digitizer:
                acquired = acquire(digitizer, acquisition, path, durable=False)
            starts = [(0, 6000 * scan) if mode == "stream" else (scan, 0) for scan in range(scans)]
            expected = np.array([Counter().codes(*start, 6000) for start in starts])
            for scan, first, count in table(path, "gaps"):
                expected[scan, first : first + count] = 0
            assert np.array_equal(table(path, "samples"), np.stack([expected, -expected], axis=1))
            assert np.array_equal([scan.samples for scan in open_hdf5(path, channel=1)], -expected)
            assert acquired.lost_samples == np.sum(expected == 0)
            assert bool(open_hdf5(path, channel=0).warnings) == bool(acquired.lost_samples)
            outcomes.add(bool(acquired.lost_samples))

        check()
        assert outcomes == {True, False}

    @pytest.mark.parametrize("locked", [True, False])
    @pytest.mark.parametrize("sequence", ["single", "ft-icr", "orbitrap-elite", "q-exactive", (0.011, 0.003)])
    def test_it_recognises_the_sequence_and_starts_with_detection(self, opened, sequence, locked, tmp_path):
        named = isinstance(sequence, str)
        acquisition = Acquisition(duration_s=0.01, scans=3, trigger_sequence="auto" if named else sequence)
        hardware = {"trigger_sequence": sequence, "trigger_locked": locked, "trigger_gap_s": 0.1000003}
        with opened(Sine(), hardware) as digitizer:
            acquired = acquire(digitizer, acquisition, tmp_path / "a.h5", durable=False)
        assert acquired.sequence.name == (sequence if named else "custom")
        scans = (table(tmp_path / "a.h5", "scans")["trigger_time_s"] - 0.1000003) / 0.1100003
        assert scans == pytest.approx(round(scans[0]) + np.arange(3), abs=1e-5)
        for scan, record in zip(scans, open_recording(tmp_path / "a.h5"), strict=True):
            expected = Sine().at(record.start_delay_s + np.arange(20_000) / 2e6, round(scan))
            assert np.abs(record.values() - expected).max() < STEP_VOLTS

    def test_an_unknown_sequence_is_refused_with_what_was_heard(self, opened, tmp_path):
        with (
            opened(Sine(), {"trigger_sequence": [0.003]}) as digitizer,
            pytest.raises(InputError, match=r"0\.003, 0\.107"),
        ):
            acquire(digitizer, Acquisition(duration_s=0.01, trigger_sequence="auto"), tmp_path / "a.h5")
        assert list(tmp_path.iterdir()) == []

    def test_a_lost_device_leaves_what_came_before(self, opened, tmp_path):
        with opened(Counter(), {"faults": [{"kind": "device_loss", "at_s": 0.2152}]}) as digitizer:
            acquired = acquire(digitizer, Acquisition(duration_s=0.01, scans=99, block_samples=1000), tmp_path / "a.h5")
        assert "lost from the system" in acquired.stopped_by
        assert table(tmp_path / "a.h5", "gaps").tolist() == [(1, 10_000, 10_000)]
        assert table(tmp_path / "a.h5", "samples").shape == (2, 20_000)
        assert (tmp_path / "a.h5").stat().st_size < 200_000
        assert "2 of its 99" in open_recording(tmp_path / "a.h5").warnings[0]

    def test_calls_out_of_turn_get_ni_error_codes(self, opened):
        def code_of(call, *arguments):
            with pytest.raises(DigitizerError) as error:
                call(*arguments)
            return error.value.code

        codes = np.zeros((1, 10), np.int16)
        with opened(Sine()) as digitizer:
            digitizer.configure(Acquisition(duration_s=0.01))
            assert code_of(digitizer.fetch, 0, 0, codes, 5) == ErrorCode.INITIATE_NOT_CALLED == -1074118614
            digitizer.initiate()
            assert code_of(digitizer.configure, Acquisition()) == ErrorCode.ACQUISITION_IN_PROGRESS == -1074118647
            assert code_of(digitizer.fetch, 1, 0, codes, 5) == ErrorCode.INVALID_VALUE == -1074135024
            assert code_of(digitizer.fetch, 0, 0, codes, 0.05) == ErrorCode.MAX_TIME_EXCEEDED == -1074126845
            assert digitizer.fetch(0, 0, codes, 0.06).trigger_time_s == pytest.approx(0.1)

    def test_a_stream_goes_on_past_what_32_bits_can_count(self, opened):
        codes = np.zeros((1, 100), np.int16)
        with opened(Counter(), {}, 100) as digitizer:
            digitizer.configure(Acquisition(sample_rate_hz=1e8, mode="stream"))
            digitizer.initiate()
            for first in (0, 2**30, 2**31, 2**31 + 2**30):
                digitizer.fetch(0, first, codes, 60)
                assert np.array_equal(codes[0], Counter().codes(0, first, 100))


def test_no_trigger_ends_the_wait(tmp_path):
    hardware = {"faults": [{"kind": "missed_trigger", "probability": 1}]}
    chassis, acquired, _ = take(tmp_path / "a.h5", Sine(), hardware, trigger_timeout_s=30)
    assert (acquired.stopped_by, round(chassis.now_s)) == ("No trigger came within 30 s.", 30)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "hardware", [{"disk_capacity_bytes": 50_000}, {"faults": [{"kind": "disk_full", "at_s": 0.2128}]}]
)
def test_a_full_modelled_disk_stops_it_and_marks_the_rest(hardware, tmp_path):
    _, acquired, _ = take(tmp_path / "a.h5", Counter(), hardware, scans=5, block_samples=1000)
    assert "No space" in acquired.stopped_by
    assert table(tmp_path / "a.h5", "gaps").tolist() == [(1, 5000, 15_000)]


def test_a_real_disk_that_fills_mid_block_leaves_a_file_that_says_so(tmp_path, monkeypatch):
    write, blocks = streamed._write_at, iter(range(25))

    def fill_up(file, offset, values):
        if values.dtype == np.int16 and next(blocks, None) is None:
            write(file, offset, values[:300])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(file, offset, values)

    monkeypatch.setattr(streamed, "_write_at", fill_up)
    _, acquired, recording = take(tmp_path / "a.h5", Counter(), scans=5, block_samples=1000, buffer_bytes=4000)
    assert (acquired.saved_scans, acquired.lost_samples) == (2, 15_000)
    assert "No space" in acquired.stopped_by
    assert np.array_equal(recording[1].samples, np.r_[Counter().codes(1, 0, 5000), np.zeros(15_000)])


def test_decimation_keeps_the_signal_at_its_stated_times(tmp_path):
    source = Sine(frequency_hz=31_234.5)
    _, acquired, recording = take(tmp_path / "a.h5", source, decimation=10, block_samples=777)
    scan = recording[0]
    assert (scan.sample_rate_hz, scan.start_delay_s) == pytest.approx((2e5, 32 / 2e5))
    assert acquired.decimation_delay_s == 32 / 2e5
    assert scan.values() == pytest.approx(source.at(scan.start_delay_s + np.arange(1936) / 2e5), abs=STEP_VOLTS / 2)


@pytest.mark.parametrize("factor", [2, 7, 50])
def test_the_decimation_filter_is_as_its_docstring_says(factor):
    def gain(turns_per_output):
        return np.abs(decimate(np.exp(2j * np.pi * turns_per_output / factor * np.arange(66 * factor)), factor)).max()

    assert [gain(turns) for turns in np.linspace(0, 0.39, 40)] == pytest.approx(np.ones(40), abs=2e-5)
    assert max(gain(turns) for turns in np.linspace(0.5, 1, 400)) < 10 ** (-95 / 20)


@given(st.integers(2, 9), st.lists(st.tuples(st.integers(1, 900), st.sampled_from([0, 0, 0, 1, 40])), max_size=12))
def test_decimating_blocks_gives_exactly_the_outputs_that_no_gap_touches(factor, blocks):
    samples, decimator = np.random.default_rng(0).integers(-999, 999, 12_000), StreamDecimator(factor)
    present, outputs, position = np.zeros(12_000, bool), {}, 0
    for count, gap in blocks:
        position += gap
        first, new = decimator.push(position, samples[None, position : position + count])
        outputs.update(enumerate(new[0], first))
        present[position : position + count] = True
        position += count
    whole = decimate(samples, factor)
    assert list(outputs) == [n for n in range(len(whole)) if present[n * factor : (n + 64) * factor + 1].all()]
    assert list(outputs.values()) == pytest.approx(whole[list(outputs)], abs=1e-3)


def test_processing_gets_each_saved_scan_and_its_failure_loses_none(tmp_path):
    seen = {}

    def process(scan, channels):
        seen[scan] = channels[0].samples
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        acquire(
            ModelDigitizer(chassis_of(Counter())),
            Acquisition(duration_s=0.01, scans=3),
            tmp_path / "a.h5",
            process=process,
        )
    assert np.array_equal([seen[scan] for scan in range(3)], [Counter().codes(scan, 0, 20_000) for scan in range(3)])
    assert len(open_recording(tmp_path / "a.h5")) == 3


def test_an_endless_stream_stops_when_asked_and_gives_back_its_room(tmp_path, monkeypatch):
    monkeypatch.setattr("hardware.driver.acquire.scans_that_fit", lambda *_: 5000)
    chassis, acquisition = chassis_of(Counter(), detect_s=9), Acquisition(duration_s=0.01, mode="stream")
    acquire(
        ModelDigitizer(chassis), acquisition, tmp_path / "a.h5", endless=True, should_stop=lambda: chassis.now_s > 0.07
    )
    assert np.array_equal(table(tmp_path / "a.h5", "samples").ravel(), Counter().codes(0, 0, 140_000))
    assert table(tmp_path / "a.h5", "scans")["trigger_time_s"] == pytest.approx(0.01 * np.arange(7))
    assert open_recording(tmp_path / "a.h5").warnings == ()
    assert (tmp_path / "a.h5").stat().st_size < 2**20


def test_a_flipped_sample_fails_the_checksum(tmp_path):
    take(tmp_path / "a.h5", Counter())
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["samples"][0, 5] += 4
    with pytest.raises(InputError, match="checksum"):
        open_recording(tmp_path / "a.h5")[0]


def test_time_stamps_show_missed_and_stray_triggers():
    assert irregular_records([0, 0.1, 0.3, 0.32, 0.4, np.nan, 0.6, 0.7], 0.1, 1e-6)[1] == [3]
    assert irregular_records([0, 0.1, 0.3, 0.4, 0.7], None, 1e-6) == (3, [])


class Pausing(Counter):
    """Real pauses, so that kills fall in every part of the run."""

    def volts(self, scan, *block):
        time.sleep(0.025 * (scan % 3 == 1))
        return super().volts(scan, *block)


def acquire_until_killed(path, pipe):
    hardware = {
        "memory_bytes": 20_000,
        "faults": [{"kind": "bus_stall", "scan": 2, "duration_s": 0.007}, {"kind": "device_loss", "scan": 12}],
    }
    digitizer = ModelDigitizer(chassis_of(Pausing(), hardware))
    pipe.send("started")
    acquire(digitizer, Acquisition(duration_s=0.01, scans=20, block_samples=1000), path, on_saved=pipe.send)


def test_every_scan_reported_as_saved_survives_a_kill(tmp_path):
    context = multiprocessing.get_context(
        "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    )
    if context.get_start_method() == "forkserver":
        context.set_forkserver_preload([__name__])

    def reported_saved(path, kill_after_s):
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=acquire_until_killed, args=(path, theirs))
        child.start()
        theirs.close()
        ours.recv()
        started_s, saved = time.perf_counter(), []
        child.join(kill_after_s)
        child.kill()
        child.join()
        try:
            while True:
                saved.append(ours.recv())
        except EOFError:
            return saved, time.perf_counter() - started_s

    saved, whole_s = reported_saved(tmp_path / "whole.h5", None)
    assert saved == list(range(12))
    whole, counts = table(tmp_path / "whole.h5", "samples"), set()
    assert np.array_equal(whole[3], Counter().codes(3, 0, 20_000))
    assert not whole[2].all()
    for attempt, moment in enumerate(np.random.default_rng(0).uniform(0, whole_s, 50)):
        saved, _ = reported_saved(path := tmp_path / f"{attempt}.h5", moment)
        counts.add(len(saved))
        if saved:
            recording = open_recording(path)
            assert len(recording) >= len(saved)
            assert np.array_equal([scan.samples for scan in recording], whole[: len(recording)])
            assert np.array_equal(table(path, "samples")[saved], whole[saved])
    assert any(0 < count < 12 for count in counts)
