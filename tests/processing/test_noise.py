import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from ftms import Lines, Transient, synthesize
from processing import (
    ProcessingSettings,
    estimate_noise,
    fourier_spectrum,
    process,
    sigma_from_log_mode,
    valley_threshold,
)
from tests.signals import RATE_HZ, noise, tone

COUNT = 2**18
HANN_SIGMA = np.sqrt(3 / COUNT)
COLOR = [1, -0.7], [1, -0.97]


def crowd(count, snr, seed=0):
    rng = np.random.default_rng(seed)
    frequency_hz = np.linspace(1e5, 4e5, count) + rng.uniform(-10, 10, count)
    return synthesize(Lines(frequency_hz, snr * HANN_SIGMA, rng.uniform(0, 7, count)), RATE_HZ, COUNT)


@pytest.mark.parametrize(("window", "bandwidth_bins"), [("none", 1), ("hann", 1.5), ("hamming", 1.363)])
@pytest.mark.parametrize("zero_fills", [0, 1, 3])
def test_white_noise_level(window, bandwidth_bins, zero_fills):
    profile = estimate_noise(fourier_spectrum(Transient(noise(COUNT, 3), RATE_HZ), window, zero_fills))
    assert profile.sigma.mean() == pytest.approx(3 * np.sqrt(2 * bandwidth_bins / COUNT), rel=0.015)


def test_follows_colored_noise_without_false_peaks():
    result = process(Transient(lfilter(*COLOR, noise(COUNT)), RATE_HZ))
    frequency_hz = np.geomspace(1e3, 4.9e5, 30)
    expected = HANN_SIGMA * np.abs(freqz(*COLOR, frequency_hz, fs=RATE_HZ)[1])
    np.testing.assert_allclose(result.noise.sigma_at(frequency_hz), expected, rtol=0.15)
    assert len(result.peaks) == 0


def test_a_peak_every_twenty_bins_barely_raises_it():
    profile = estimate_noise(fourier_spectrum(Transient(noise(COUNT) + crowd(4000, 100), RATE_HZ)))
    assert profile.sigma_at(np.linspace(1.1e5, 3.9e5, 50)).mean() == pytest.approx(HANN_SIGMA, rel=0.12)


def test_log_mode_gives_sigma_even_when_small_values_are_cut():
    real, imaginary = noise(2 * 10**6, 4).reshape(2, -1)
    magnitude = np.hypot(real, imaginary)
    assert sigma_from_log_mode(magnitude[magnitude > 3]) == pytest.approx(4, rel=0.03)
    assert sigma_from_log_mode(np.maximum(real, 0), "absorption") == pytest.approx(4, rel=0.04)


@pytest.mark.parametrize("vendor_cut", [0, 3.2])
def test_valley_is_where_the_two_densities_leave_least(vendor_cut):
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.rayleigh(1, 200_000), rng.lognormal(np.log(20), 0.7, 20_000)])
    grid = np.linspace(3, 10, 500)
    density = 200_000 * grid**2 * np.exp(-(grid**2) / 2) + 20_000 * np.exp(-(np.log(grid / 20) ** 2) / 0.98) / 1.755
    assert valley_threshold(values[values > vendor_cut]) == pytest.approx(grid[density.argmin()], rel=0.1)


@pytest.mark.parametrize("values", [[], [0.0], [1.0], [1.0, 2.0, 3.0], np.random.default_rng(0).rayleigh(1, 10**5)])
def test_some_lists_have_no_valley(values):
    assert valley_threshold(values) is None


def test_valley_threshold_parts_analytes_from_noise():
    result = process(
        Transient(noise(COUNT) + crowd(1000, 12), RATE_HZ), ProcessingSettings(threshold="valley", threshold_snr=50)
    )
    assert 4.5 < result.threshold_snr < 9
    assert len(result.peaks) == pytest.approx(1000, abs=5)


def test_no_valley_falls_back_with_a_warning():
    result = process(Transient(noise(COUNT) + tone(COUNT, 9000), RATE_HZ), ProcessingSettings(threshold="valley"))
    assert len(result.peaks) == 1
    assert "no valley" in result.warnings[0]


def test_steep_noise_near_zero_frequency_in_a_short_record_gives_few_false_peaks():
    records = (Transient(lfilter(*COLOR, noise(3000, seed=seed))[1000:], RATE_HZ) for seed in range(100))
    assert sum(len(process(record).peaks) for record in records) <= 3
