"""The model against arithmetic."""

import numpy as np
import pytest

from ftms import InputError
from ftms.formats.hdf5 import open_hdf5
from hardware import Acquisition, Hardware, ModelDigitizer, WaveformGenerator
from hardware.model.settings import Generator
from hardware.timeline import model_timeline
from scenarios.testing.signals import STEP_VOLTS, Counter, Sine
from tests.hardware.rigs import chassis_of, table, take
from twin.excitation import Sweep

FULL_RATE = {"sample_rate_hz": 1e8, "channels": 2, "mode": "stream"}


def phasor(volts, frequency_hz, rate_hz):
    window = np.blackman(len(volts))
    return 2 * np.average(volts * np.exp(-2j * np.pi * frequency_hz / rate_hz * np.arange(len(volts))), weights=window)


@pytest.mark.parametrize(
    ("rate_hz", "range_vpp", "expected"),
    [(3e6, 1.5, (1e8 / 33, 2)), (1e8 / 7, 0.4, (1e8 / 7, 0.4)), (6e7, 0.01, (1e8, 0.2))],
)
def test_requests_round_up(rate_hz, range_vpp, expected):
    configuration = ModelDigitizer(chassis_of(Sine())).configure(
        Acquisition(sample_rate_hz=rate_hz, range_vpp=range_vpp)
    )
    assert (configuration.sample_rate_hz, configuration.range_vpp) == expected


@pytest.mark.parametrize("request_", [{"sample_rate_hz": 2e8}, {"range_vpp": 21}, {"duration_s": 1e9}])
def test_impossible_requests_name_their_key(request_):
    with pytest.raises(InputError, match=next(iter(request_))):
        ModelDigitizer(chassis_of(Sine())).configure(Acquisition(**request_))


def test_quantization_noise_is_a_step_over_root_twelve(tmp_path):
    _, acquired, recording = take(tmp_path / "a.h5", Sine(), duration_s=0.1)
    error = recording[0].values() - Sine().at(np.arange(200_000) / 2e6)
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
    chassis, _, _ = take(tmp_path / "a.h5", Sine(), {"trigger_period_s": period_s}, scans=3)
    assert [record.scan for record in chassis.captures[0].records] == scans
    assert chassis.captures[0].busy_scans()[:1] == ([] if scans[1] == 1 else [1])
    assert table(tmp_path / "a.h5", "scans")["trigger_time_s"].tolist() == pytest.approx(
        [0.1 + period_s * scan for scan in scans]
    )


def first_overwritten_s(chassis):
    return min(
        (each.first / 1e8 for log in chassis.captures[0].transfers.values() for each in log if each.overwritten),
        default=None,
    )


@pytest.mark.parametrize(
    ("hardware", "drain_bytes_per_s", "queue_bytes"),
    [({"bus": "pxi"}, 132e6, 0), ({"disk_bytes_per_s": 3e8}, 3e8, 2**26)],
)
def test_a_slow_stage_overflows_when_the_arithmetic_says(hardware, drain_bytes_per_s, queue_bytes):
    chassis, acquired, _ = take(None, [], {**hardware, "bus_latency_s": 0}, duration_s=3, **FULL_RATE)
    overflow_s = (2 * 2**26 + queue_bytes) / (400e6 - drain_bytes_per_s)
    assert next(time_s for time_s, fill in chassis.memory_fill.points() if fill == 1) == pytest.approx(
        overflow_s, rel=0.02
    )
    assert first_overwritten_s(chassis) == pytest.approx(overflow_s - 2**25 / 1e8, rel=0.03)
    assert acquired.lost_samples > 0
    figures = model_timeline(chassis).figures()
    assert (figures["keeps_up"], figures["bottleneck"]) == (False, "disk" if queue_bytes else "bus")


@pytest.mark.parametrize(("kind", "absorbed_s"), [("bus_stall", 2**25 / 1e8), ("disk_stall", (2**25 + 2**24) / 1e8)])
@pytest.mark.parametrize("share", [0.95, 1.05])
def test_a_stall_loses_samples_only_if_it_outlasts_the_buffers(kind, absorbed_s, share):
    faults = [{"kind": kind, "at_s": 0.2, "duration_s": share * absorbed_s}]
    chassis, acquired, _ = take(None, [], {"faults": faults}, duration_s=2, **FULL_RATE)
    assert (acquired.lost_samples > 0) == (share > 1)
    assert (model_timeline(chassis).figures()["bottleneck"] == f"a {kind.replace('_', ' ')}") == (share > 1)


def test_sample_jitter_adds_noise_in_proportion_to_the_slope(tmp_path):
    source = Sine(frequency_hz=7.3e6)
    _, _, recording = take(tmp_path / "a.h5", source, {"sample_jitter_s": 1e-10})
    error = recording[0].values() - source.at(np.arange(20_000) / 2e6)
    assert error.std() == pytest.approx(0.9 / np.sqrt(2) * 2 * np.pi * 7.3e6 * 1e-10, rel=0.02)


@pytest.mark.parametrize(
    ("frequency_hz", "filter_hz", "gain"),
    [(20.3e6, None, 1), (20.3e6, 20e6, 2 ** -(1.015**2 / 2)), (40.3e6, 20e6, 2 ** -(2.015**2 / 2)), (0.3e6, 30e6, 1)],
)
def test_the_filter_weakens_a_line_before_it_aliases(frequency_hz, filter_hz, gain, tmp_path):
    _, _, recording = take(tmp_path / "a.h5", Sine(frequency_hz=frequency_hz), filter_hz=filter_hz)
    assert phasor(recording[0].values(), 0.3e6, 2e6) == pytest.approx(0.9 * gain, abs=1e-3)


@pytest.mark.parametrize(("coupling", "mean", "amplitude"), [("dc", 0.3, 0.5), ("ac", 0, 0.5), ("ground", 0, 0)])
def test_coupling(coupling, mean, amplitude, tmp_path):
    source, hardware = Sine(0.5, offset=0.1), {"input_offset_volts": 0.2}
    volts = take(tmp_path / "a.h5", source, hardware, coupling=coupling, offset_volts=0.25)[2][0].values()
    assert (volts.mean(), phasor(volts, Sine.frequency_hz, 2e6)) == pytest.approx((mean, amplitude), abs=2e-4)


def test_each_channel_hears_its_own_source(tmp_path):
    _, _, recording = take(tmp_path / "a.h5", [Counter(), Counter(-1)], channels=2, scans=2)
    assert np.array_equal(recording[1].samples, Counter().codes(1, 0, 20_000))
    assert np.array_equal(open_hdf5(tmp_path / "a.h5", channel=1)[1].samples, Counter(-1).codes(1, 0, 20_000))
    assert "2 channels" in recording.warnings[0]


def test_pretrigger_samples_come_before_detection(tmp_path):
    scan = take(tmp_path / "a.h5", Counter(), pretrigger_s=0.001, scans=2)[2][1]
    assert scan.start_delay_s == pytest.approx(-0.001)
    assert np.array_equal(scan.samples, np.r_[np.zeros(2000), Counter().codes(1, 0, 18_000)])


def test_the_in_line_filter_stops_aliases_and_keeps_the_phase(tmp_path):
    def volts(frequency_hz):
        return take(tmp_path / "a.h5", Sine(frequency_hz=frequency_hz), {"fir_decimation": 10})[2][0].values()[100:]

    assert volts(Sine.frequency_hz) == pytest.approx(Sine().at(np.arange(100, 20_000) / 2e6), abs=STEP_VOLTS)
    assert np.abs(volts(2e6 + Sine.frequency_hz)).max() < STEP_VOLTS


def test_the_generator_plays_a_sweep_that_ends_before_detection(tmp_path):
    from scipy.signal import chirp

    settings = Generator(feedthrough=0.5)
    volts = 0.4 * Sweep(3e5, 1e5, 1e8).waveform(1 / settings.sample_rate_hz, round(0.002 * settings.sample_rate_hz))
    generator = WaveformGenerator(settings, volts, delay_s=0.001)
    take(tmp_path / "a.h5", Sine(0), options={"generator": generator}, channels=2, pretrigger_s=0.004)
    cell, monitor = (open_hdf5(tmp_path / "a.h5", channel=channel)[0].values() for channel in (0, 1))
    expected = np.zeros(20_000)
    expected[2000:6000] = 0.4 * chirp(np.arange(4000, 0, -1) / 2e6, 1e5, 0.002, 3e5)
    assert monitor == pytest.approx(expected, abs=STEP_VOLTS)
    assert cell == pytest.approx(expected / 2, abs=STEP_VOLTS)


def test_the_generator_holds_and_clips_a_sampled_waveform():
    generator = WaveformGenerator(Generator(sample_rate_hz=10), np.array([0.1, -9, 0.2]), delay_s=1)
    played = generator.volts(np.array([-1.35, -1.29, -1.21, -1.15, -1.05, -0.95]))
    assert played == pytest.approx([0, 0.1, 0.1, -0.4, 0.2, 0], abs=1e-4)


def test_trigger_faults(tmp_path):
    faults = [
        {"kind": "missed_trigger", "scan": 1},
        {"kind": "late_trigger", "at_s": 0.3, "delay_s": 1e-4},
        {"kind": "doubled_trigger", "scan": 3, "delay_s": 0.02},
        {"kind": "doubled_trigger", "scan": 4},
    ]
    _, _, recording = take(tmp_path / "a.h5", Counter(), {"faults": faults}, scans=6)
    assert table(tmp_path / "a.h5", "scans")["trigger_time_s"] == pytest.approx([0.1, 0.3201, 0.43, 0.45, 0.54, 0.65])
    assert np.array_equal(recording[1].samples, Counter().codes(2, 200, 20_000))


def test_an_overload_clips_for_as_long_as_it_lasts(tmp_path):
    _, acquired, recording = take(
        tmp_path / "a.h5", Sine(), {"faults": [{"kind": "overload", "at_s": 0.102, "duration_s": 0.001}]}
    )
    assert np.flatnonzero(recording[0].values() > 0.95).tolist() == list(range(4000, 6000))
    assert acquired.clipped_samples == 2000


def test_a_drifting_clock_bends_the_phase(tmp_path):
    faults = [{"kind": "clock_drift", "scan": 0, "duration_s": 0.05, "ppm": 100}]
    volts = take(tmp_path / "a.h5", Sine(), {"faults": faults}, duration_s=0.1)[2][0].values()
    nominal_s = np.arange(200_000) / 2e6
    gained_s = 1e-4 * np.where(nominal_s < 0.05, nominal_s**2 / 0.1, nominal_s - 0.025)
    assert np.abs(volts - Sine().at(nominal_s - gained_s)).max() < 0.005


def test_random_faults_come_at_their_rate_and_repeat_with_the_seed():
    def caught(seed, **acquisition):
        hardware = {"faults": [{"kind": "missed_trigger", "probability": 0.2}]}
        chassis, _, _ = take(None, [], hardware, {"seed": seed}, scans=1600, **acquisition)
        return [record.scan for record in chassis.captures[0].records]

    assert caught(1) == caught(1, block_samples=7000) != caught(2)
    assert caught(1)[-1] == pytest.approx(2000, abs=75)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"faults": [{"kind": "overload"}]}, "exactly one of"),
        ({"trigger_sequence": "fticr"}, "ft-icr"),
        ({"trigger_sequence": [0.1, -1]}, "list of the seconds"),
        ({"trigger_sequence": "ft-icr", "trigger_gap_s": 0.01}, "does not fit"),
    ],
)
def test_bad_settings_name_their_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        Hardware.parse(values, "test")
