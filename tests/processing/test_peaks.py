import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms import InputError, LedfordLaw, OrbitrapLaw, Transient
from processing import ProcessingSettings, find_peaks, fourier_spectrum, process
from processing.fourier.windows import window_weights
from tests.signals import RATE_HZ, WINDOWS, in_bins, noise, tone

COUNT = 8192
phases = st.floats(-np.pi, np.pi)
lengths = st.sampled_from([1009, 4096, 5001, 10_007])


def peaks_of(samples, window="hann", zero_fills=1, threshold_snr=6, law=None):
    return find_peaks(fourier_spectrum(Transient(samples, RATE_HZ, mass_law=law), window, zero_fills), threshold_snr)


@st.composite
def resolved_lines(draw):
    """Rows of (bins, amplitude, phase), at least 20 bins apart."""
    slots = sorted(draw(st.sets(st.integers(2, COUNT // 80 - 2), min_size=1, max_size=12)))
    return np.array([(40 * slot + draw(st.floats(-10, 10)), draw(st.floats(0.05, 1)), draw(phases)) for slot in slots])


def signal_of(lines, count=COUNT, seed=0):
    return sum(tone(count, bins * count / COUNT, *rest) for bins, *rest in lines) + noise(count, 0.01, seed)


@pytest.mark.parametrize("window", WINDOWS)
@given(count=lengths, place=st.floats(0.02, 0.48), phase=phases, decay=st.floats(0, 5), zero_fills=st.integers(0, 3))
def test_a_clean_line_is_recovered_without_bias(window, count, place, phase, decay, zero_fills):
    peaks = peaks_of(tone(count, place * count, 3.0, phase, decay), window, zero_fills)
    assert len(peaks) == 1
    assert in_bins(peaks.frequency_hz[0], count) == pytest.approx(place * count, abs=2e-4)
    assert np.exp(1j * peaks.phase_rad[0]) == pytest.approx(np.exp(1j * phase), abs=0.002)
    # A window's far leakage counts as noise, and can hide a slight decay. The stated error must then own up to it.
    assert peaks.amplitude[0] == pytest.approx(3, abs=max(0.003, 3.5 * peaks.amplitude_error[0]))
    assert peaks.height[0] == pytest.approx(
        3 * np.average(tone(count, 0, 1, 0, decay), weights=window_weights(window, count)), rel=0.002
    )


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("zero_fills", range(4))
def test_a_tone_on_a_bin_is_right_to_a_part_per_billion(window, zero_fills):
    peaks = peaks_of(tone(COUNT, 1000), window, zero_fills)
    assert peaks.frequency_hz.tolist() == pytest.approx([1000 * RATE_HZ / COUNT], rel=1e-9)
    assert peaks.amplitude.tolist() == pytest.approx([1], rel=1e-5)


@pytest.mark.parametrize("window", WINDOWS)
@given(
    count=lengths,
    bins=st.integers(20, 480),
    between=st.sampled_from([0, 0.01, 0.25, 0.5]),
    decay=st.sampled_from([0, 0.3, 1, 3, 10]),
    rms=st.sampled_from([0, 1e-7, 1e-4, 1e-2]),
    dtype=st.sampled_from(["f4", "f8"]),
)
def test_side_lobes_of_a_very_strong_line_are_not_peaks(window, count, bins, between, decay, rms, dtype):
    samples = 1e6 * (0.2 + tone(count, bins * (count // 1000) + between, decay=decay) + noise(count, rms))
    assert len(peaks_of(samples.astype(dtype), window)) == 1


@pytest.mark.parametrize(("window", "apart_bins", "ratio"), [("none", 20, 0.1), ("hann", 8, 3e-3), ("kaiser", 6, 1e-3)])
def test_a_weak_line_beside_a_strong_one_is_a_peak(window, apart_bins, ratio):
    peaks = peaks_of(tone(COUNT, 1000.3) + tone(COUNT, 1000.3 + apart_bins, ratio) + noise(COUNT, 1e-4), window)
    assert in_bins(peaks.frequency_hz, COUNT).tolist() == pytest.approx([1000.3, 1000.3 + apart_bins], abs=0.4)
    assert peaks.kind.tolist() == ["ion", "ion"]


@given(resolved_lines())
def test_random_lines_are_recovered(lines):
    peaks = peaks_of(signal_of(lines))
    np.testing.assert_allclose(in_bins(peaks.frequency_hz, COUNT), lines[:, 0], rtol=0, atol=0.02)
    np.testing.assert_allclose(peaks.amplitude, lines[:, 1], rtol=0, atol=0.003)


@given(resolved_lines(), st.floats(-30, 30), st.sampled_from([-1, 1]))
def test_scale_changes_only_the_amplitudes(lines, exponent, sign):
    plain, scaled = peaks_of(signal_of(lines)), peaks_of(sign * 10**exponent * signal_of(lines))
    np.testing.assert_allclose(scaled.frequency_hz, plain.frequency_hz, rtol=1e-12)
    np.testing.assert_allclose(scaled.amplitude, 10**exponent * plain.amplitude, rtol=1e-8)
    np.testing.assert_allclose(scaled.snr, plain.snr, rtol=1e-8)


@given(resolved_lines(), st.integers(1, COUNT))
def test_a_time_shift_changes_only_the_phases(lines, shift):
    long = sum(tone(2 * COUNT, 2 * bins, *rest) for bins, *rest in lines)
    early, late = peaks_of(long[:COUNT], "kaiser"), peaks_of(long[shift : shift + COUNT], "kaiser")
    np.testing.assert_allclose(in_bins(late.frequency_hz - early.frequency_hz, COUNT), 0, atol=0.005)
    np.testing.assert_allclose(late.amplitude, early.amplitude, rtol=0.02)
    advance = 2 * np.pi * lines[:, 0] * shift / COUNT
    np.testing.assert_allclose(np.exp(1j * (late.phase_rad - early.phase_rad - advance)), 1, atol=0.02)


@given(resolved_lines(), st.floats(6, 3000))
def test_surviving_peaks_do_not_change_with_the_threshold(lines, threshold_snr):
    low, usual, high = (peaks_of(signal_of(lines), threshold_snr=snr) for snr in (3, 6, threshold_snr))
    np.testing.assert_equal(high.columns(), usual[usual.snr >= threshold_snr].columns())
    assert np.array_equal(low.snr[low.snr >= 6], usual.snr)


@pytest.mark.parametrize(("window", "width_bins"), [("none", 1.2067), ("hann", 2.0), ("hamming", 1.8152)])
def test_resolving_power_is_in_mass(window, width_bins):
    laws = None, LedfordLaw(1e8), OrbitrapLaw(1e14)
    powers = [peaks_of(tone(COUNT, 2000.37), window, law=law).resolving_power[0] for law in laws]
    assert powers == pytest.approx(2000.37 / width_bins * np.array([1, 1, 0.5]), rel=1e-3)


def test_a_line_that_dies_out_is_lorentzian():
    count = 2**17  # long, so that the mirror image's tail is negligible
    peaks = peaks_of(tone(count, 32_000.2, decay=20), "none")
    assert in_bins(peaks.width_hz[0], count) == pytest.approx(np.sqrt(3) * 20 / np.pi, rel=1e-3)
    assert peaks.decay_s[0] == pytest.approx(count / RATE_HZ / 20, rel=0.01)
    assert peaks.height[0] == pytest.approx(1 / 20, rel=0.01)


def test_lines_keep_their_own_decays():
    decays = [1, 1, 1, 4, 1, 0]
    peaks = peaks_of(
        sum(tone(COUNT, 1003 + 311.3 * n, decay=decay) for n, decay in enumerate(decays)) + noise(COUNT, 1e-3)
    )
    np.testing.assert_allclose(peaks.amplitude, 1, rtol=0.005)


@pytest.mark.parametrize("decay", [0, 2])
def test_stated_errors_match_the_scatter(decay):
    bins = 200 + 37.31 * np.arange(100)
    clean = sum(tone(COUNT, place, 0.03, place, decay) for place in bins)
    runs = [peaks_of(clean + noise(COUNT, 0.01, seed)) for seed in range(10)]
    frequency = np.concatenate([(run.frequency_hz - bins * RATE_HZ / COUNT) / run.frequency_hz_error for run in runs])
    amplitude = np.concatenate([(run.amplitude - 0.03) / run.amplitude_error for run in runs])
    assert (frequency.mean(), frequency.std()) == pytest.approx((0, 1), abs=0.15)
    assert np.sqrt(np.mean(amplitude**2)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize(
    "samples",
    [np.zeros(999), np.full(4096, 3.3), np.linspace(0, 1, 4096), np.eye(1, 4096, 2000)[0], noise(32), noise(2**17)],
    ids=["silence", "constant", "ramp", "click", "short noise", "noise"],
)
def test_no_line_gives_no_peak(samples, window):
    result = process(Transient(samples, RATE_HZ), ProcessingSettings(window=window))
    assert len(result.peaks) == 0
    assert "No peak" in result.warnings[-1]


def test_band_selects_peaks_and_must_meet_the_spectrum():
    transient = Transient(tone(COUNT, 1000) + tone(COUNT, 2345), RATE_HZ)
    peaks = process(transient, ProcessingSettings(band_hz=(2e5, 9e5))).peaks
    assert in_bins(peaks.frequency_hz, COUNT).tolist() == pytest.approx([2345])
    with pytest.raises(InputError, match="0 to 500000 Hz"):
        process(transient, ProcessingSettings(band_hz=(6e5, 7e5)))
