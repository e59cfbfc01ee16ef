import numpy as np
import pytest

from ftms import LedfordLaw, Lines, OrbitrapLaw, Transient, synthesize
from processing import process
from tests.signals import RATE_HZ, noise

COUNT = 2**20


def peaks_of(frequency_hz, amplitude, law=None):
    phase_rad = np.random.default_rng(1).uniform(0, 7, len(frequency_hz))
    samples = synthesize(Lines(frequency_hz, amplitude, phase_rad), RATE_HZ, COUNT) + noise(COUNT, 0.01)
    return process(Transient(samples, RATE_HZ, mass_law=law)).peaks


def kinds_at(peaks, frequency_hz):
    rows = np.abs(peaks.frequency_hz - np.array(frequency_hz)[:, None]).argmin(axis=1)
    np.testing.assert_allclose(peaks.frequency_hz[rows], frequency_hz, atol=0.5)
    return list(zip(peaks.kind[rows].tolist(), peaks.order[rows].tolist(), strict=True))


@pytest.mark.parametrize("law", [None, LedfordLaw(1e8), OrbitrapLaw(1e14)])
def test_harmonics_of_one_ion_even_when_aliased(law):
    f = 131_313.13
    peaks = peaks_of([f, 2 * f, 3 * f, 5 * f, 77_777.7], [1, 0.03, 0.1, 0.01, 0.05], law)
    expected = [("ion", 1), ("harmonic", 2), ("harmonic", 3), ("harmonic", 5), ("ion", 1)]
    assert kinds_at(peaks, [f, 2 * f, 3 * f, RATE_HZ - 5 * f, 77_777.7]) == expected
    assert peaks.parent_frequency_hz[peaks.kind != "ion"].tolist() == pytest.approx([f] * 3)


def test_a_pair_of_sidebands():
    lines_hz = 123_456.7 + np.array([-9, 0, 9])
    assert kinds_at(peaks_of(lines_hz, [0.04, 1, 0.05]), lines_hz) == [("sideband", 1), ("ion", 1), ("sideband", 1)]


def test_sidebands_of_an_ideal_cell():
    lines_hz = 123_456.7 * np.array([1, 1, 2, 3]) + 7.1 * np.array([0, 2, 1, 0])
    peaks = peaks_of(lines_hz, [1, 0.01, 0.03, 0.1], LedfordLaw.for_field(9.4, 7.0))
    assert kinds_at(peaks, lines_hz) == [("ion", 1), ("sideband", 1), ("sideband", 2), ("harmonic", 3)]


def test_a_strong_ion_at_a_harmonic_stays_an_ion():
    parents_hz = np.array([101e3, 113.1e3, 127.7e3, 140.3e3])
    peaks = peaks_of([*parents_hz, *(3 * parents_hz)], [1, 1, 1, 1, 0.02, 0.02, 0.02, 0.3])
    assert [kind for kind, _ in kinds_at(peaks, 3 * parents_hz)] == ["harmonic", "harmonic", "harmonic", "ion"]


@pytest.mark.parametrize("spacing_hz", [6, 27])
def test_an_isotope_envelope_is_not_sidebands(spacing_hz):
    amplitude = [0.16, 0.49, 0.85, 1, 0.9, 0.67, 0.42, 0.23, 0.11, 0.05, 0.02, 0.01]
    peaks = peaks_of(150e3 - spacing_hz * np.arange(12), amplitude, LedfordLaw.for_field(9.4, 6))
    assert peaks.kind.tolist() == ["ion"] * 12


def test_a_mass_difference_shared_by_all_ions_is_not_a_sideband():
    law, mz = LedfordLaw.for_field(9.4, 6), np.linspace(400, 520, 30)
    peaks = peaks_of(law.frequency_hz([*mz, *(mz + 0.0089)]), np.repeat([1, 0.1], 30), law)
    assert peaks.kind.tolist() == ["ion"] * 60


@pytest.mark.parametrize("seed", range(3))
def test_coincidences_in_a_dense_spectrum_label_nothing(seed):
    rng = np.random.default_rng(seed)
    peaks = peaks_of(rng.uniform(5e4, 4.9e5, 20_000), rng.lognormal(-6, 1.5, 20_000))
    assert len(peaks) > 15_000
    assert set(peaks.kind) == {"ion"}


def test_quadrupolar_detection_has_a_line_near_half_its_main_one():
    lines_hz = 123_456.7 * np.array([2, 1, 6]) + np.array([0, 7.1, 0])
    peaks = peaks_of(lines_hz, [1, 0.2, 0.01], LedfordLaw.for_field(9.4, 7.0, order=2))
    expected = [("ion", 1), ("sideband", 0.5), ("harmonic", 3)]
    assert kinds_at(peaks, [*lines_hz[:2], RATE_HZ - lines_hz[2]]) == expected


def test_a_neighbour_that_parts_only_at_the_harmonic_is_labelled_there():
    pair_hz = 123_456.7 + np.array([0, 1.4])
    peaks = peaks_of([*pair_hz, *(3 * pair_hz)], [1, 0.15, 0.1, 0.015], OrbitrapLaw(1e14))
    assert peaks.kind.tolist() == ["ion", "harmonic", "harmonic"]
