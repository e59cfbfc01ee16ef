import numpy as np
import pytest
from scipy.signal import windows

from ftms import InputError, Transient
from processing import average_scans, fourier_spectrum
from processing.fourier.windows import window_weights
from tests.signals import RATE_HZ, noise, tone

REFERENCES = {
    "none": windows.boxcar,
    "hann": windows.hann,
    "hamming": windows.hamming,
    "blackman-harris": lambda count: windows.general_cosine(count, [0.42323, 0.49755, 0.07922]),
    "kaiser-bessel": lambda count: windows.kaiser(count, 3.5 * np.pi),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_windows_match_scipy_between_its_points(name):
    expected = REFERENCES[name](2 * 101 + 1)[1::2]
    np.testing.assert_allclose(window_weights(name, 101), 2 * expected / expected.sum(), rtol=1e-9)


@pytest.mark.parametrize("zero_fills", range(4))
def test_axis_scale_and_phase(zero_fills):
    spectrum = fourier_spectrum(Transient(7 + tone(1024, 100, 2.5, 0.4), RATE_HZ), "hann", zero_fills)
    top = spectrum.magnitude().argmax()
    assert len(spectrum.values) == 512 * 2**zero_fills + 1
    assert spectrum.frequency_hz()[[top, -1]].tolist() == [100 * RATE_HZ / 1024, RATE_HZ / 2]
    assert spectrum.values[top] == pytest.approx(2.5 * np.exp(0.4j))


def test_transform_is_linear():
    a, b = noise(999), noise(999, seed=1)
    left, right, both = (fourier_spectrum(Transient(x, RATE_HZ)).values for x in (a, b, 2 * a - 3 * b))
    np.testing.assert_allclose(both, 2 * left - 3 * right, atol=1e-14)


@pytest.mark.parametrize(
    ("count", "arguments", "cause"),
    [(10, (), "at least 32"), (99, ("han",), "Did you mean 'hann'"), (99, ("hann", 40), "zero fills")],
)
def test_bad_requests_are_named(count, arguments, cause):
    with pytest.raises(InputError, match=cause):
        fourier_spectrum(Transient(noise(count), RATE_HZ), *arguments)


def test_average_is_the_mean_in_volts_and_leaves_its_inputs():
    rows = noise(300).reshape(3, 100)
    mean = average_scans(Transient(row, RATE_HZ, volts_per_count=2.0, offset_volts=1.0) for row in rows)
    np.testing.assert_allclose(mean.values(), 2 * rows.mean(axis=0) + 1)
    average_scans(Transient(row, RATE_HZ) for row in rows)
    assert np.array_equal(rows.ravel(), noise(300))


def test_average_aligns_scans_that_start_between_samples():
    time_s = np.arange(8192) / RATE_HZ
    scans = [Transient(np.cos(2 * np.pi * 4e5 * (time_s + late)), RATE_HZ, late) for late in (2e-7, 9e-7, 5.5e-7)]
    np.testing.assert_allclose(average_scans(scans).values()[500:-500], scans[0].samples[500:-500], atol=2e-3)


def test_unlike_scans_are_not_averaged():
    with pytest.raises(InputError, match="Scan 1 differs"):
        average_scans([Transient(noise(99), 1.0), Transient(noise(99), 2.0)])
