import numpy as np
import pytest

from ftms import InputError, Spectrum, Transient
from processing import find_peaks, fourier_spectrum
from processing.quantitation.corrections import (
    advise_processing,
    correct_between_bins,
    correct_for_decay,
    sensitivity_factors,
)
from processing.quantitation.heights import (
    HEIGHT_METHODS,
    HeightSettings,
    measure_areas,
    measure_heights,
    with_height_method,
)
from tests.signals import WINDOWS, tone

COUNT = 4096


def spectrum_of(bins, window, zero_fills, decay=0.0):
    return fourier_spectrum(Transient(tone(COUNT, bins, 2.0, decay=decay), COUNT), window, zero_fills)


def drawn(values):
    """A spectrum with 1 Hz between its points."""
    return Spectrum(np.asarray(values, complex), 2.0 * (len(values) - 1), 2 * (len(values) - 1), "hann")


@pytest.mark.parametrize(
    ("method", "power"), [("parabola", 1), ("lorentzian", -1), ("magnitude-lorentzian", -0.5), ("comisarow", 5.5)]
)
def test_each_curve_is_exact_on_its_own_shape(method, power):
    shape = 3 * np.maximum(1 - np.sign(power) * ((np.arange(21) - 10.3) / 4) ** 2, 0) ** power
    assert measure_heights(drawn(shape), 10.3, method) == pytest.approx([3], rel=1e-12)


def test_areas_of_a_drawn_peak():
    spectrum = drawn([9, 0, 1, 4, 3, 0, 7, 0])
    top = measure_heights(spectrum, 3.0)[0]
    a, b, _ = np.polyfit([-1, 0, 1], np.array([1, 4, 3]) ** (1 / 5.5), 2)
    triangle = abs(np.linalg.det([[1, 3 - 4], [-b / (2 * a), top - 4]])) / 2
    width = 1 + (3 - top / 2) / 3 + (4 - top / 2) / 3
    assert measure_areas(spectrum, 3.0, "trapezoid") == pytest.approx([8])
    assert measure_areas(spectrum, 3.0, "extended-trapezoid") == pytest.approx([8 + triangle])
    assert measure_areas(spectrum, 3.0, "triangle") == pytest.approx([top * width])


def test_integrated_curve_matches_quadrature():
    x = np.linspace(-4, 4, 80_001)
    shape = 3 * np.maximum(1 - ((np.arange(21) - 10.3) / 4) ** 2, 0) ** 5.5
    width = measure_areas(drawn(shape), 10.3, "triangle")[0] / 3
    expected = np.trapezoid(3 * (1 - (x / 4) ** 2) ** 5.5 * (np.abs(x) < width), x)
    assert measure_areas(drawn(shape), 10.3) == pytest.approx([expected], rel=1e-5)


@pytest.mark.parametrize("window", WINDOWS)
def test_the_matched_curve_is_the_best_for_every_window(window):
    places = 1000 + np.linspace(0, 0.25, 6)
    worst = {
        method: max(abs(measure_heights(spectrum_of(bins, window, 1), bins, method)[0] / 2 - 1) for bins in places)
        for method in HEIGHT_METHODS
    }
    assert min(worst, key=worst.get) == "comisarow"
    assert worst["comisarow"] < (5e-3 if window == "none" else 5e-4)


@pytest.mark.parametrize("window", WINDOWS)
def test_decay_and_the_loss_between_bins_are_undone(window):
    spectrum = spectrum_of(1000.4, window, 0, decay=2.0)
    assert measure_heights(spectrum, 1000.4, "apex")[0] < 1
    height = correct_between_bins(spectrum, [1000.4], 0.5)
    assert correct_for_decay(height, window, 1.0, 0.5) == pytest.approx([2], rel=2e-3)


def test_a_peak_list_takes_the_height_of_the_grid_that_was_asked_for():
    spectrum = spectrum_of(1000.5, "hann", 1)
    peaks, apex = find_peaks(spectrum), HeightSettings(height_method="apex")
    # Half a bin off, Hann's response is 8/3π.
    assert with_height_method(peaks, spectrum, apex, 0).amplitude == pytest.approx([2 * 8 / (3 * np.pi)], rel=1e-5)
    assert with_height_method(peaks, spectrum, apex, 1).amplitude == pytest.approx([2], rel=1e-5)
    assert with_height_method(peaks, spectrum, HeightSettings(), 0) is peaks


def test_advice_follows_the_dynamic_range():
    windows = [advise_processing(ratio).window for ratio in (10, 11, 1000, 1e5)]
    assert windows == ["hann", "blackman-harris", "kaiser-bessel", "kaiser-bessel"]
    assert "Fit" in advise_processing(1e5).note


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="3000 Hz is outside"):
        measure_heights(spectrum_of(1000, "hann", 1), [1000, 3000])
    with pytest.raises(InputError, match="Did you mean 'triangle'"):
        measure_areas(spectrum_of(1000, "hann", 1), 1000, "triangel")
    with pytest.raises(InputError, match="Ion 2"):
        sensitivity_factors([1, 0], [1, 1])
