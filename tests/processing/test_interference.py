"""Shifts are measured on records summed directly with NumPy. The study `interference` holds the paper's cases."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from ftms import InputError, LedfordLaw, Lines, Transient
from processing import ProcessingSettings, find_peaks, fourier_spectrum, process
from processing.fourier.windows import window_weights
from processing.interference.correction import InterferenceSettings, account_for_interference
from processing.interference.shifts import predict_shifts_hz
from processing.interference.timing import average_over_beat, recommend_delay, recommend_duration
from tests.signals import WINDOWS, noise

COUNT = 16_384
TIME_S = np.arange(COUNT) / COUNT
CORRECT = InterferenceSettings(interference="correct")
TRIO = Lines([4000.2, 4004.9, 4009.3], [1.0, 0.6, 0.8], [0.3, 2.0, -1.1], [1.5, 0.7, np.inf])


def analytic(lines, time_s=TIME_S):
    exponent = np.outer(time_s, 2j * np.pi * lines.frequency_hz - 1 / lines.decay_s)
    return np.exp(exponent) @ (lines.amplitude * np.exp(1j * lines.phase_rad))


def record(lines, noise_rms=0.0):
    return Transient(analytic(lines).real + noise(COUNT, noise_rms), COUNT, mass_law=LedfordLaw(1e6))


def tops_hz(size, lines):
    def top(near_hz):
        found = minimize_scalar(lambda hz: -size(near_hz + hz), bounds=(-0.3, 0.3), options={"xatol": 1e-8})
        return near_hz + found.x

    return np.array([top(hz) for hz in lines.frequency_hz])


@pytest.mark.parametrize("window", WINDOWS)
def test_prediction_matches_a_direct_sum_in_magnitude_mode(window):
    time_s = TIME_S + 0.5 / COUNT
    weighted = analytic(TRIO, time_s) * window_weights(window, COUNT)
    measured_hz = tops_hz(lambda hz: abs(weighted @ np.exp(-2j * np.pi * hz * time_s)), TRIO) - TRIO.frequency_hz
    assert np.abs(measured_hz).max() > 1e-4
    shuffled = np.array([2, 0, 1])
    assert predict_shifts_hz(TRIO[shuffled], 1.0, window) == pytest.approx(measured_hz[shuffled], abs=2e-5)


@pytest.mark.parametrize("window", ["none", "hann"])
def test_prediction_matches_a_direct_sum_in_absorption_mode(window):
    delay_s, time_s = 0.03, TIME_S + 0.5 / COUNT
    lines = Lines(TRIO.frequency_hz, TRIO.amplitude, 2 * np.pi * TRIO.frequency_hz * delay_s, TRIO.decay_s)
    weighted = analytic(lines, time_s) * window_weights(window, 2 * COUNT)[COUNT:]
    measured_hz = tops_hz(lambda hz: (weighted @ np.exp(-2j * np.pi * hz * (time_s + delay_s))).real, lines)
    predicted_hz = predict_shifts_hz(TRIO, 1.0, window, "absorption", delay_s)
    assert predicted_hz == pytest.approx(measured_hz - lines.frequency_hz, abs=1e-6)


@pytest.mark.parametrize("window", ["none", "hann", "hamming", "blackman-harris"])
def test_correction_recovers_the_lines(window):
    lines = Lines([4000.2, 4003.9, 4007.5], TRIO.amplitude, TRIO.phase_rad, TRIO.decay_s)
    spectrum = fourier_spectrum(record(lines), window)
    peaks = find_peaks(spectrum)
    corrected = account_for_interference(peaks, spectrum, CORRECT)
    before_hz, after_hz = (np.abs(each.frequency_hz - lines.frequency_hz).max() for each in (peaks, corrected))
    assert after_hz < before_hz / 20
    assert corrected.amplitude == pytest.approx(lines.amplitude, rel=0.02)
    assert corrected.phase_rad == pytest.approx(lines.phase_rad, abs=0.02)
    assert corrected.mz == pytest.approx(1e6 / corrected.frequency_hz, rel=1e-14)


@pytest.mark.parametrize("window", ["none", "hann"])
def test_correction_in_absorption_mode(window):
    frequency_hz = np.concatenate([np.linspace(1000, 7000, 12) + 0.37, [4000.2, 4002.1, 4004.3]])
    lines = Lines(np.sort(frequency_hz), np.resize([1, 0.7, 0.9], 15), decay_s=2.0).delayed(2e-3)
    before, after = (
        process(record(lines, 0.01), ProcessingSettings(mode="absorption", window=window, interference=choice))
        for choice in ("flag", "correct")
    )
    assert before.mode == "absorption"
    before_hz, after_hz = (np.abs(each.peaks.frequency_hz - lines.frequency_hz).max() for each in (before, after))
    assert after_hz < before_hz / 4


def test_only_peaks_that_moved_more_than_their_error_are_flagged_and_none_is_changed():
    lines = Lines([1000.3, 4000.2, 4002.9, 7000.1], [1, 1, 0.7, 1], [0, 0.5, 0.2, 1])
    spectrum = fourier_spectrum(record(lines, 0.05))
    peaks = find_peaks(spectrum)[::-1]
    flagged = account_for_interference(peaks, spectrum)
    assert flagged.flags.tolist() == ["", "interference", "interference", ""]
    assert flagged.frequency_hz.tolist() == peaks.frequency_hz.tolist()
    assert flagged.interference_shift_hz == pytest.approx(peaks.frequency_hz - lines.frequency_hz[::-1], abs=0.003)
    assert account_for_interference(peaks, spectrum, InterferenceSettings(interference="ignore")) is peaks
    assert len(account_for_interference(peaks[:0], spectrum)) == 0


@pytest.mark.parametrize(("recommend", "decay_s"), [(recommend_delay, 4.0), (recommend_duration, np.inf)])
@pytest.mark.parametrize("window", ["none", "hann"])
def test_recommended_timing_cuts_the_measured_shift_a_hundredfold(recommend, decay_s, window):
    lines = Lines([4000.2, 4006.4], [1.0, 0.8], [0.0, 0.4], decay_s)
    transient = record(lines)
    cut = recommend(lines, 1.0, window, rows=[0]).apply(transient)
    before_hz, after_hz = (find_peaks(fourier_spectrum(each, window)).frequency_hz[0] for each in (transient, cut))
    assert abs(after_hz - 4000.2) < abs(before_hz - 4000.2) / 100
    assert cut.duration_s > 1 - 1 / 6.2


def test_averaging_over_a_beat_cancels_the_shifts_of_an_even_cluster():
    lines = Lines(4000 + 20.1 * np.arange(4), [0.3, 1, 0.8, 0.4], 0, 3.0)
    transient = record(lines)
    plain, averaged = find_peaks(fourier_spectrum(transient, "none")), average_over_beat(transient, 20.1, "none")
    before_hz, after_hz = (np.abs(each.frequency_hz - lines.frequency_hz).max() for each in (plain, averaged))
    # What is of second order in the leakage does not average out.
    assert after_hz < before_hz / 30


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="two lines"):
        recommend_delay(TRIO[:1], 1.0)
    with pytest.raises(InputError, match="fit twice"):
        average_over_beat(record(TRIO), 1.0)
    with pytest.raises(InputError, match="length"):
        predict_shifts_hz(TRIO, 0.0)
