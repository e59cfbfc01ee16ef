import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms import InputError, LedfordLaw, OrbitrapLaw, PeakList
from ftms.formats import Calibrants
from processing import refit_two_terms

TRUE = LedfordLaw(1.44e8, -1e9)
KNOWN = np.linspace(250.1, 900.7, 12)


def spectrum(mz, strangers=0, scatter_ppm=0.0, law=TRUE):
    rng = np.random.default_rng(0)
    measured = np.concatenate(
        [mz * (1 + 1e-6 * scatter_ppm * rng.normal(size=len(mz))), rng.uniform(200, 1000, strangers)]
    )
    return PeakList(law.frequency_hz(measured), np.concatenate([np.full(len(mz), 5.0), rng.lognormal(0, 1, strangers)]))


@pytest.mark.parametrize("true", [TRUE, OrbitrapLaw(1.5e14, 1e19)])
@given(scale_ppm=st.floats(-60, 60), second_term=st.floats(0.5, 1.5), strangers=st.sampled_from([0, 20_000]))
def test_distort_correct_recover(true, scale_ppm, second_term, strangers):
    stored = type(true)(true.a * (1 + 1e-6 * scale_ppm), true.b * second_term)
    calibration = refit_two_terms(spectrum(KNOWN, strangers, law=true), Calibrants(KNOWN), stored)
    np.testing.assert_allclose(calibration.law.mz(true.frequency_hz([200, 555, 1000])), [200, 555, 1000], rtol=1e-10)


def test_held_out_errors_match_refitting_without_each():
    peaks = spectrum(KNOWN, scatter_ppm=0.2)
    calibration = refit_two_terms(peaks, Calibrants(KNOWN), TRUE)
    design = np.stack([1e8 / peaks.frequency_hz, 1e13 / peaks.frequency_hz**2], axis=1) / KNOWN[:, None]
    expected = [design[n] @ np.linalg.lstsq(np.delete(design, n, 0), np.ones(11))[0] - 1 for n in range(12)]
    np.testing.assert_allclose(calibration.held_out_error_ppb, 1e9 * np.array(expected), atol=1e-3)


def test_absent_and_misplaced_calibrants_are_left_out():
    present = KNOWN[:10] * np.where(np.arange(10) == 4, 1 + 4e-6, 1)
    calibration = refit_two_terms(spectrum(present, 3000, 0.05), Calibrants(KNOWN), TRUE)
    assert calibration.calibrants.mz.tolist() == np.delete(KNOWN[:10], 4).tolist()


def test_a_list_50_ppm_off_is_corrected_and_named():
    calibration = refit_two_terms(spectrum(KNOWN * (1 + 50e-6), 5000), Calibrants(KNOWN), TRUE)
    assert np.abs(calibration.error_after_ppb).max() < 1
    assert "+50.0 ppm off" in calibration.warnings[0]


def test_the_wrong_polarity_is_named():
    with pytest.raises(InputError, match="positive ions, but no calibrant"):
        refit_two_terms(spectrum(KNOWN), Calibrants(KNOWN, polarity=-1), TRUE, "positive")


@pytest.mark.parametrize("count", [3, 12, 100, 2000])
def test_unrelated_masses_are_refused(count):
    unrelated = Calibrants(np.random.default_rng(count).uniform(200, 1000, count))
    with pytest.raises(InputError, match="calibrants match"):
        refit_two_terms(spectrum(KNOWN, 20_000), unrelated, TRUE)


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_peaks_or_calibrants(count):
    with pytest.raises(InputError, match="Fewer than two"):
        refit_two_terms(spectrum(KNOWN[:count]), Calibrants(KNOWN), TRUE)
    with pytest.raises(InputError, match="at least two"):
        refit_two_terms(spectrum(KNOWN), Calibrants(KNOWN[:count]), TRUE)


@pytest.mark.parametrize(("count", "warnings"), [(2, 1), (3, 0)])
def test_two_or_three_are_enough(count, warnings):
    calibration = refit_two_terms(spectrum(KNOWN[:count]), Calibrants(KNOWN[:count]), LedfordLaw(1.44e8, -1.1e9))
    assert calibration.law.b == pytest.approx(TRUE.b)
    assert len(calibration.warnings) == warnings


def test_two_tall_calibrants_are_enough_among_many_peaks():
    calibration = refit_two_terms(spectrum(KNOWN[[1, 9]], 3000), Calibrants(KNOWN[[1, 9]]), TRUE)
    assert calibration.law.b == pytest.approx(TRUE.b)
