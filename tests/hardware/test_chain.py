import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms import InputError
from ftms.formats import open_recording
from hardware import Acquisition, DigitizerError, ErrorCode, Hardware, ModelDigitizer, acquire

STEP_VOLTS = 2 / 2**14


class Sine:
    def __init__(self, amplitude=0.9):
        self.amplitude = amplitude

    def volts(self, scan, clock, first_sample, sample_count):
        time_s = clock.start_s + np.arange(first_sample, first_sample + sample_count) / clock.rate_hz
        return self.amplitude * np.cos(2 * np.pi * 123_456.7 * time_s + scan)


class Counter:
    """Each sample says which it is, and is never zero."""

    def volts(self, scan, clock, first_sample, sample_count):
        return STEP_VOLTS * (1 + (np.arange(first_sample, first_sample + sample_count) + 7 * scan) % 8000)


def take(path, source, hardware=None, **acquisition):
    digitizer = ModelDigitizer(source, Hardware(**hardware or {}))
    with h5py.File(path, "w") as file:
        acquired = acquire(digitizer, Acquisition(**{"duration_s": 0.01, **acquisition}), file)
    return digitizer, acquired, open_recording(path)


@pytest.mark.parametrize(
    ("rate_hz", "range_vpp", "expected"),
    [(3e6, 1.5, (1e8 / 33, 2)), (1e8 / 7, 0.4, (1e8 / 7, 0.4)), (6e7, 0.01, (1e8, 0.2))],
)
def test_requests_round_up(rate_hz, range_vpp, expected):
    configuration = ModelDigitizer(Sine()).configure(Acquisition(sample_rate_hz=rate_hz, range_vpp=range_vpp))
    assert (configuration.sample_rate_hz, configuration.range_vpp) == expected


@pytest.mark.parametrize("request_", [{"sample_rate_hz": 2e8}, {"range_vpp": 21}, {"duration_s": 1e9}])
def test_impossible_requests_name_their_key(request_):
    with pytest.raises(InputError, match=next(iter(request_))):
        ModelDigitizer(Sine()).configure(Acquisition(**request_))


def test_quantization_noise_is_a_step_over_root_twelve(tmp_path):
    digitizer, acquired, recording = take(tmp_path / "a.h5", Sine(), duration_s=0.1)
    error = recording[0].values() - Sine().volts(0, digitizer.records[0].clock, 0, 200_000)
    assert error.std() == pytest.approx(STEP_VOLTS / np.sqrt(12), rel=0.01)
    assert np.abs(error).max() <= STEP_VOLTS / 2
    assert (acquired.clipped_samples, recording.warnings) == (0, ())


def test_overload_clips_and_is_reported(tmp_path):
    _, acquired, recording = take(tmp_path / "a.h5", Sine(2.0))
    assert (recording[0].values().min(), recording[0].values().max()) == (-1, 1 - STEP_VOLTS)
    assert acquired.clipped_samples / 20_000 == pytest.approx(2 / 3, abs=0.002)
    assert "clipped" in recording.warnings[0]


def test_a_free_running_clock_starts_on_its_next_edge_and_says_when(tmp_path):
    hardware = {"trigger_locked": False, "trigger_gap_s": 1.23e-6, "trigger_period_s": 0.0200001}
    _, _, recording = take(tmp_path / "a.h5", Sine(), hardware, scans=3)
    assert [scan.start_delay_s for scan in recording] == pytest.approx([2.7e-7, 1.7e-7, 0.7e-7], abs=1e-13)
    assert recording[2].values()[0] == pytest.approx(0.9 * np.cos(2 * np.pi * 123_456.7 * 0.7e-7 + 2), abs=STEP_VOLTS)


def test_a_fast_timebase_samples_early(tmp_path):
    _, _, recording = take(tmp_path / "a.h5", Sine(), {"timebase_error_ppm": 25})
    assert recording[0].sample_rate_hz == 2e6
    expected = 0.9 * np.cos(2 * np.pi * 123_456.7 * 19_999 / 2_000_050)
    assert recording[0].values()[-1] == pytest.approx(expected, abs=STEP_VOLTS)


@pytest.mark.parametrize(("period_s", "scans"), [(0.010011, [0, 1, 2]), (0.010009, [0, 2, 4]), (0.004, [0, 3, 6])])
def test_triggers_during_a_record_or_its_holdoff_are_missed(period_s, scans, tmp_path):
    digitizer, _, _ = take(tmp_path / "a.h5", Sine(), {"trigger_period_s": period_s}, scans=3)
    assert [record.scan for record in digitizer.records] == scans
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["scans"]["trigger_time_s"].tolist() == pytest.approx([0.1 + period_s * scan for scan in scans])


@pytest.mark.parametrize(
    ("slow", "fast"), [("bus_bytes_per_s", "host_bytes_per_s"), ("host_bytes_per_s", "bus_bytes_per_s")]
)
def test_memory_overflows_when_the_arithmetic_says(slow, fast, tmp_path):
    hardware = {slow: 132e6, fast: 1e18, "bus_latency_s": 0, "memory_bytes": 2**20}
    take(tmp_path / "a.h5", Counter(), hardware, sample_rate_hz=1e8, duration_s=0.02, block_samples=4096)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["gaps"][0]["first_sample"] == pytest.approx(2**19 * 132 / (200 - 132), rel=0.02)
    _, acquired, _ = take(
        tmp_path / "a.h5", Counter(), {**hardware, slow: 201e6}, sample_rate_hz=1e8, duration_s=0.02, block_samples=4096
    )
    assert acquired.lost_samples == 0


@given(
    memory_bytes=st.integers(64, 50_000),
    bus_bytes_per_s=st.floats(1e6, 1e7),
    block_samples=st.integers(200, 7000),
    scans=st.integers(1, 3),
)
def test_every_sample_is_stored_or_recorded_as_lost(
    memory_bytes, bus_bytes_per_s, block_samples, scans, tmp_path_factory
):
    path = tmp_path_factory.getbasetemp() / "gaps.h5"
    hardware = {"memory_bytes": memory_bytes, "bus_bytes_per_s": bus_bytes_per_s, "trigger_gap_s": 1e-4}
    _, acquired, recording = take(path, Counter(), hardware, duration_s=0.003, block_samples=block_samples, scans=scans)
    expected = np.array([Counter().volts(scan, None, 0, 6000) for scan in range(scans)])
    with h5py.File(path) as file:
        for scan, first, count in file["gaps"][:]:
            expected[scan, first : first + count] = 0
    assert np.array_equal([scan.values() for scan in recording], expected)
    assert acquired.lost_samples == np.sum(expected == 0)
    assert bool(recording.warnings) == bool(acquired.lost_samples)


def test_calls_out_of_turn_get_ni_error_codes():
    digitizer = ModelDigitizer(Sine())

    def code_of(call, *arguments):
        with pytest.raises(DigitizerError) as error:
            call(*arguments)
        return error.value.code

    digitizer.configure(Acquisition(duration_s=0.01))
    assert code_of(digitizer.fetch, 0, 0, 10, 5) == ErrorCode.INITIATE_NOT_CALLED == -1074118614
    digitizer.initiate()
    assert code_of(digitizer.configure, Acquisition()) == ErrorCode.ACQUISITION_IN_PROGRESS
    assert code_of(digitizer.fetch, 0, 19_999, 2, 5) == ErrorCode.INVALID_VALUE
    assert code_of(digitizer.fetch, 0, 0, 10, 0.05) == ErrorCode.MAX_TIME_EXCEEDED
    assert digitizer.elapsed_s == pytest.approx(0.05)
    assert len(digitizer.fetch(0, 0, 20_000, 5).codes) == 20_000
    assert digitizer.elapsed_s == pytest.approx(0.1 + 0.01 + 50e-6 + 40_000 / 1e9)
