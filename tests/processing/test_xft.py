from pathlib import Path

import numpy as np
import pytest

from ftms import InputError
from processing import Response, learn_response, process, xft_spectrum
from tests.signals import noise, record, tone

COUNT = 2**14
HARMONICS = np.array([1, 0, 0.6j, 0.1, -0.4, 0, 0.3 * np.exp(1j)])
RESPONSE = Response.of_harmonics(HARMONICS)


def ion(bins, amplitude=1.0, phase=0.0):
    terms = enumerate(HARMONICS, 1)
    return sum(tone(COUNT, n * bins, amplitude * abs(value), n * phase + np.angle(value)) for n, value in terms)


def test_the_response_is_learnt_from_one_ion_at_any_phase(tmp_path):
    learn_response(record(ion(700.3, 3, 2.2) + noise(COUNT, 0.05))).save(tmp_path / "response.json")
    assert Response.load(tmp_path / "response.json").harmonics() == pytest.approx(HARMONICS, abs=3e-3)


def test_the_first_format_still_opens():
    stored = Response.load(Path(__file__).parents[1] / "data" / "response-v1.json")
    assert stored.harmonics() == pytest.approx([1, 0, 0.5j])


def test_the_plain_profile_is_the_best_correlation_over_phase():
    samples = ion(700.3, 1, 1.0)
    profile = xft_spectrum(record(samples), RESPONSE, "none", sharpen=False).profile
    for point in np.rint(np.array([700.0, 700.25, 700.5]) / profile.step_hz).astype(int):
        best = max(samples @ ion(point * profile.step_hz, 1, phase) for phase in np.linspace(0, 2 * np.pi, 120))
        assert profile.heights[point] == pytest.approx(2 * best / COUNT / np.sum(np.abs(HARMONICS) ** 2), abs=0.02)


def test_peaks_are_narrower_and_there_are_no_ghosts():
    bins = np.array([450.7, 700.3, 1111.1])
    transient = record(ion(bins[0], 0.3, 1) + ion(bins[1], 1, 2) + ion(bins[2], 0.5, 3) + noise(COUNT, 0.05))
    peaks = xft_spectrum(transient).peaks
    assert np.all(np.abs(peaks.ions().frequency_hz - bins) < 4 * peaks.ions().frequency_hz_error)
    assert peaks.ions().frequency_hz_error.max() < 1e-3
    assert peaks.ions().amplitude == pytest.approx([0.3, 1, 0.5], rel=0.01)
    assert peaks.frequency_hz.min() > 450
    assert np.all(peaks.ions().width_hz < process(transient).peaks.width_hz[0] / 3)


@pytest.mark.parametrize("phase", [0, 1, 2.5])
def test_a_pair_that_the_ft_blends_is_parted(phase):
    peaks = xft_spectrum(record(ion(700.3) + ion(701.3, 0.8, phase) + noise(COUNT, 0.05)), RESPONSE).peaks
    assert peaks.ions().frequency_hz == pytest.approx([700.3, 701.3], abs=0.03)


def test_a_plain_sinusoid_gets_a_warning_and_noise_gets_no_response():
    assert "gains almost nothing" in xft_spectrum(record(tone(COUNT, 700.3) + noise(COUNT, 0.05))).warnings[0]
    assert len(xft_spectrum(record(noise(COUNT))).peaks) == 0
    with pytest.raises(InputError, match="no peak"):
        learn_response(record(noise(COUNT)))
