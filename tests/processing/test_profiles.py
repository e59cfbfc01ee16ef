import numpy as np
import pytest

from ftms.formats import read_mzml
from ftms.mass_spectrum import MassSpectrum
from processing.profiles.centroid import centroid_spectrum
from tests.signals import noise, tone

COUNT = 2**15
LINES_BINS, AMPLITUDES = np.array([15_000.31, 9006.4, 9000.13, 3000.77]), [1, 0.1, 0.5, 0.02]


def profile(window=np.hanning, rms=0.02):
    """A magnitude spectrum with one zero fill, under m/z = 4e6/bin."""
    samples = noise(COUNT, rms) + sum(map(tone, [COUNT] * 4, LINES_BINS, AMPLITUDES))
    weights = window(COUNT)
    magnitude = 2 * np.abs(np.fft.rfft(samples * weights, 2 * COUNT))[2000:] / weights.sum()
    return 8e6 / (2000 + np.arange(len(magnitude))), magnitude


@pytest.mark.parametrize("name", ["ftms", "orbitrap"])
def test_centroids_agree_with_openms(name, shared_data):
    """The files hold m/z in single precision, which has steps of up to 120 ppb."""
    stem = f"{shared_data}/mzml/PeakPickerHiRes_{name}"
    for spectrum, theirs in zip(read_mzml(f"{stem}.mzML"), read_mzml(f"{stem}_sn4_out.mzML"), strict=True):
        peaks = centroid_spectrum(spectrum)
        nearest = np.abs(peaks.mz[:, np.newaxis] - theirs.mz).argmin(axis=0)
        assert peaks.mz[nearest] == pytest.approx(theirs.mz, rel=150e-9)
        assert peaks.height[nearest] == pytest.approx(theirs.intensity, rel=0.005)
        kept = spectrum.intensity > 0
        stripped = centroid_spectrum(MassSpectrum(spectrum.mz[kept], spectrum.intensity[kept], False))
        assert np.array_equal(stripped.mz, peaks.mz)


def test_lines_in_noise_give_their_masses_heights_widths_and_snr_and_no_side_lobes():
    peaks = centroid_spectrum(MassSpectrum(*profile(), False))
    assert 4e6 / peaks.mz == pytest.approx(LINES_BINS, abs=0.02)
    assert peaks.height == pytest.approx(AMPLITUDES, rel=0.02)
    # A Hann peak is 2 bins wide, and that window leaves noise of √(3/N) times the rms in each part of the spectrum.
    assert peaks.resolving_power == pytest.approx(LINES_BINS / 2, rel=0.03)
    assert peaks.snr == pytest.approx(np.divide(AMPLITUDES, 0.02 * np.sqrt(3 / COUNT)), rel=0.1)
    higher = centroid_spectrum(MassSpectrum(*profile(), False), threshold_snr=200)
    assert np.array_equal(higher.snr, peaks.snr[:3])


def test_lobes_too_tall_to_be_sure_of_are_flagged():
    peaks = centroid_spectrum(MassSpectrum(*profile(np.ones), False))
    assert 4e6 / peaks.mz[peaks.flags == ""] == pytest.approx(LINES_BINS, abs=0.1)


@pytest.mark.parametrize("zeros_kept", [0, 1, 4, COUNT])
def test_a_profile_with_its_zeros_removed_gives_the_same_centroids(zeros_kept):
    mz, intensity = profile()
    whole = centroid_spectrum(MassSpectrum(mz, intensity, False))
    intensity[intensity < 0.004] = 0
    kept = np.convolve(intensity > 0, np.ones(2 * min(zeros_kept, 9999) + 1), "same") > 0
    peaks = centroid_spectrum(MassSpectrum(mz[kept], intensity[kept], False))
    assert np.array_equal(peaks.mz, whole.mz)
    assert np.isnan(peaks.snr).all()


@pytest.mark.parametrize(
    ("mz", "intensity", "expected_mz"),
    [
        ([], [], []),
        ([400], [5], [400]),
        ([400, 400.001, 400.002], [0, 0, 0], []),
        ([400, 400.001, 400.003, 400.004, 800], [5, 5, 7, 7, 1], [400.0005, 400.0035, 800]),
        ([400.002, 400.001, 400.001, 400], [1, 4, 4, 1], [400.001]),
    ],
)
def test_the_smallest_profiles(mz, intensity, expected_mz):
    assert centroid_spectrum(MassSpectrum(mz, intensity, False)).mz == pytest.approx(expected_mz, abs=1e-9)
