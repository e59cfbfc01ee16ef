from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ftms import InputError, LedfordLaw, Lines, Transient, synthesize
from processing import (
    PhaseFunction,
    ProcessingSettings,
    absorption_spectrum,
    double_phase_spectrum,
    find_phase_function,
    process,
)
from tests.signals import RATE_HZ, WINDOWS, nearest, noise, record, tone

COUNT = 2**17
DURATION_S = COUNT / RATE_HZ
ABSORPTION = ProcessingSettings(mode="absorption")


def excited(turns, lines=120, seed=0, rms=0.3, decay_s=np.inf):
    rng = np.random.default_rng(seed)
    frequency_hz = np.sort(rng.uniform(1e5, 3.5e5, lines)) + 100 * np.arange(lines)
    truth = Lines(frequency_hz, rng.uniform(0.2, 1, lines), 2 * np.pi * turns(frequency_hz), decay_s)
    return Transient(synthesize(truth, RATE_HZ, COUNT) + noise(COUNT, rms), RATE_HZ), truth


def falling_sweep(hz):
    return 0.1 + 1e-3 * hz + (hz - 9e4) ** 2 / (2 * 5e7)


LAWS = {
    "falling sweep": falling_sweep,
    "rising sweep": lambda hz: 2e-3 * hz - (hz - 4e5) ** 2 / (2 * 3e7),
    "injection": lambda hz: 0.3 + 4e-3 * hz,
    "none": lambda hz: 0 * hz,
    "filter delay of a few samples": lambda hz: -3.4e-6 * hz,
    "ripple": lambda hz: falling_sweep(hz) + 0.08 * np.sin(hz / 3e4),
}


@pytest.mark.parametrize("law", LAWS)
def test_each_excitation_is_phased_blind_and_doubles_the_resolving_power(law):
    transient, truth = excited(LAWS[law], 300 if law == "ripple" else 120)
    result = process(transient, ABSORPTION)
    assert result.mode == "absorption"
    assert result.phasing.coherence > 0.98
    left = np.angle(np.exp(1j * (result.phasing.function(truth.frequency_hz) - truth.phase_rad)))
    assert np.sqrt(np.mean(left**2)) < 0.05
    assert len(result.peaks) == len(truth)
    assert result.peaks.frequency_hz == pytest.approx(truth.frequency_hz, abs=0.05 / DURATION_S)
    assert result.peaks.amplitude == pytest.approx(truth.amplitude, rel=0.05)
    assert np.median(process(transient).peaks.width_hz / result.peaks.width_hz) > 1.9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("law", ["falling sweep", "rising sweep"])
def test_nine_clean_peaks_give_the_whole_sweep(law, seed):
    transient, truth = excited(LAWS[law], 9, seed)
    phasing, between_hz = find_phase_function(transient), np.linspace(*truth.frequency_hz[[0, -1]], 500)
    assert phasing.warnings == ()
    assert np.cos(phasing.function(between_hz) - 2 * np.pi * LAWS[law](between_hz)).min() > 0.999


def test_a_hint_finds_the_sweep_of_a_few_peaks_and_a_wrong_one_does_no_harm():
    transient, _ = excited(falling_sweep)
    assert find_phase_function(transient, sweep_rate_hz_per_s=1e7).function.curvature_s_per_hz == pytest.approx(
        1e-8, rel=1e-3
    )
    sparse, _ = excited(falling_sweep, lines=7, rms=0.05)
    hinted = find_phase_function(replace(sparse, provenance={"sweep_rate_hz_per_s": 5e7}))
    assert hinted.function.curvature_s_per_hz == pytest.approx(1e-8, rel=1e-3)


@pytest.mark.parametrize("lines", [10, 25, 200])
def test_random_phases_fall_back_to_magnitude(lines):
    transient, _ = excited(lambda hz: np.random.default_rng(5).uniform(0, 1, len(hz)), lines)
    result = process(transient, ABSORPTION)
    assert (result.mode, result.phasing.function) == ("magnitude", None)
    assert "Phasing failed" in result.warnings[0]
    assert result.peaks.frequency_hz.tolist() == process(transient).peaks.frequency_hz.tolist()


@pytest.mark.parametrize("mode", ["absorption", "double-phase"])
def test_noise_alone_cannot_be_phased(mode):
    assert "no peaks" in process(record(noise(4096)), ProcessingSettings(mode=mode)).warnings[0]
    for spectrum in (absorption_spectrum, double_phase_spectrum):
        assert len(spectrum(record(noise(4096)), PhaseFunction()).peaks) == 0


def test_a_saved_function_serves_a_later_record_and_is_refused_by_another(tmp_path):
    transient, truth = excited(falling_sweep)
    find_phase_function(transient).function.save(tmp_path / "phase.json")
    settings = ProcessingSettings(mode="absorption", phase_function=PhaseFunction.load(tmp_path / "phase.json"))
    later = Transient(synthesize(truth[40:42].delayed(1.234e-3), RATE_HZ, COUNT), RATE_HZ, start_delay_s=1.234e-3)
    result = process(later, settings)
    assert result.mode == "absorption"
    assert result.peaks.frequency_hz == pytest.approx(truth.frequency_hz[40:42], abs=0.01 / DURATION_S)
    other = process(excited(LAWS["injection"])[0], settings)
    assert other.mode == "magnitude"
    assert "does not suit" in other.warnings[0]


def test_the_first_format_still_opens_and_others_are_named(tmp_path):
    function = PhaseFunction.load(Path(__file__).parents[1] / "data" / "phase-function-v1.json")
    assert function([2e5, 2.001e5]) == pytest.approx([0.5 + 0.1, 0.5 + 2 * np.pi * (0.2 + 1e-4) + 0.1 - 1e-4])
    for text, message in (
        ("{", "damaged"),
        ("[]", "not an"),
        ('{"format": "ftms-twin phase function", "version": 9}', "Upgrade"),
    ):
        (tmp_path / "bad.json").write_text(text, encoding="utf-8")
        with pytest.raises(InputError, match=message):
            PhaseFunction.load(tmp_path / "bad.json")


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("rise", [0, 0.2, 0.5])
def test_every_window_gives_one_true_peak_for_a_decaying_line(window, rise):
    transient = record(tone(4096, 1000.37, 2.0, 0.0, 1.5) + noise(4096, 0.01))
    peaks = absorption_spectrum(transient, PhaseFunction(), window, rise=rise).peaks
    assert peaks.frequency_hz == pytest.approx([1000.37], abs=2e-3)
    assert peaks.amplitude == pytest.approx([2.0], rel=0.01)
    assert not peaks.has_flag("unphased").any()


def test_the_profile_is_the_transform_of_the_mirrored_record():
    samples = tone(512, 100.3, 1, 0) + tone(512, 103.1, 0.5, 0, 2)
    profile = absorption_spectrum(record(samples), PhaseFunction()).profile
    time = np.arange(-511, 512)
    weights = np.cos(np.pi * time / 1024) ** 2
    mirrored = samples[np.abs(time)] * weights * 2 / weights.sum()
    expected = np.cos(2 * np.pi * np.outer(profile.frequency_hz(), time) / 512) @ mirrored
    assert profile.heights == pytest.approx(expected, abs=1e-4)


def test_baseline_correction_fills_the_trough_of_a_late_start():
    bins, function = 1000.3 + 9 * np.arange(20), PhaseFunction(delay_s=0.02)
    transient = record(sum(tone(8192, each, 1, function(each)) for each in bins) + noise(8192, 0.01))
    raw, corrected = (absorption_spectrum(transient, function, correct_baseline=each).profile for each in (False, True))
    between = (
        np.rint((bins[:-1] + 4.5) / raw.step_hz).astype(int),
        np.rint((bins[:-1] + 4.5) / corrected.step_hz).astype(int),
    )
    assert np.mean(raw.heights[between[0]]) < -0.1
    assert np.abs(corrected.heights[between[1]]).max() < 0.01


def test_a_line_out_of_phase_keeps_its_magnitude_values():
    samples = tone(4096, 500.3, 1, 0) + tone(4096, 1300.7, 0.5, 2.0) + noise(4096, 0.01)
    peaks = absorption_spectrum(record(samples), PhaseFunction()).peaks
    assert peaks.frequency_hz == pytest.approx([500.3, 1300.7], abs=0.01)
    assert peaks.has_flag("unphased").tolist() == [False, True]


def test_errors_of_frequency_are_honest():
    transient, truth = excited(LAWS["none"], 600, rms=2.0, decay_s=DURATION_S)
    peaks = nearest(absorption_spectrum(transient, PhaseFunction()).peaks, truth.frequency_hz)
    assert np.std((peaks.frequency_hz - truth.frequency_hz) / peaks.frequency_hz_error) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("delay_s", [0, 0.00731, 0.05])
@pytest.mark.parametrize(("mode", "spacing"), [("magnitude", 4), ("absorption", 2), ("double-phase", 1)])
def test_a_doublet_separates_in_its_shortest_record(mode, spacing, delay_s):
    bins, function = np.array([3000.3, 3000.3 + spacing]), PhaseFunction(phase_rad=1, delay_s=delay_s)
    samples = tone(2**14, bins[0], 1, function(bins[0])) + tone(2**14, bins[1], 0.6, function(bins[1]))
    result = process(record(samples + noise(2**14, 0.05)), ProcessingSettings(mode=mode))
    assert result.mode == mode
    assert result.peaks.frequency_hz == pytest.approx(bins, abs=0.02 * spacing)
    assert result.peaks.amplitude == pytest.approx([1, 0.6], rel=0.04)
    assert abs(np.interp(bins.mean(), result.profile().frequency_hz(), result.profile().heights)) < 0.08


def test_double_phase_follows_a_spacing_in_mz_and_leaves_other_clusters_alone():
    law = LedfordLaw.for_field(7)
    frequency_hz = law.frequency_hz(np.array([500, 500.02, 500.04, 420, 420.02, 460, 460.05]))
    transient = Transient(
        synthesize(Lines(frequency_hz, np.ones(7)), RATE_HZ, COUNT) + noise(COUNT, 0.1), RATE_HZ, mass_law=law
    )
    peaks = double_phase_spectrum(transient, PhaseFunction(), spacing_mz=0.02).peaks
    assert peaks.frequency_hz == pytest.approx(np.sort(frequency_hz), abs=0.05 / DURATION_S)
    assert peaks.has_flag("single-phase").tolist() == [False] * 3 + [True] * 2 + [False] * 2


def test_double_phase_needs_a_whole_beat():
    settings = ProcessingSettings(mode="double-phase", spacing_hz=0.6, phase_function=PhaseFunction())
    result = process(record(tone(4096, 1000, 1, 0) + tone(4096, 1000.6, 1, 0) + noise(4096, 0.01)), settings)
    assert result.peaks.has_flag("single-phase").all()
    assert "shorter than one beat" in result.warnings[0]
