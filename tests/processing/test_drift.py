import numpy as np
import pytest

from ftms import InputError, Lines, Transient, synthesize
from processing import process
from processing.drift import average_chosen_scans, without_drift

RATE_HZ, COUNT = 1e6, 2**16
FREQUENCY_HZ = np.linspace(1e5, 4e5, 12) + 123.4


def scan(shift_hz=0.0, stretch=0.0, load=1.0, noise=0.01):
    lines = Lines(FREQUENCY_HZ * (1 + stretch) + shift_hz, np.full(12, load), np.arange(12.0), np.inf)
    samples = synthesize(lines, RATE_HZ, COUNT) + np.random.default_rng(0).normal(0, noise, COUNT)
    return Transient(samples, RATE_HZ)


def average(scans, tolerance_percent=None, align=False):
    return average_chosen_scans(
        lambda _, places: (scans[place] for place in places), len(scans), tolerance_percent, align
    )


def test_drift_is_undone_sample_by_sample():
    restored = without_drift(scan(-7.0, 2e-5, noise=0), -7.0, 2e-5)
    np.testing.assert_allclose(restored.samples[500:-500], scan(noise=0).samples[500:-500], atol=0.01)


def test_aligned_scans_keep_their_height_at_their_mean_frequency():
    scans = [scan(-3.0 * index, 5e-5 * index) for index in range(5)]
    peaks = process(average(scans, align=True)).peaks
    tallest = np.sort(np.argsort(-peaks.height)[:12])
    np.testing.assert_allclose(peaks.frequency_hz[tallest], FREQUENCY_HZ * (1 + 1e-4) - 6, atol=0.01)
    np.testing.assert_allclose(peaks.height[tallest], 1, rtol=1e-3)
    assert process(average(scans)).peaks.height[-1] < 0.5


def test_scans_of_an_unusual_load_are_left_out():
    """Their space charge would pull the average."""
    scans = [scan(-4 * (load - 1), load=load) for load in (1.0, 1.6, 1.04, 0.0, 0.96)]
    kept = average(scans, 10)
    assert (kept.provenance["averaged_scans"], kept.provenance["scans_left_out"]) == (3, 2)
    np.testing.assert_allclose(process(kept).peaks.frequency_hz, FREQUENCY_HZ, atol=0.01)
    with pytest.raises(InputError, match="1 of the scans share no peak"):
        average(scans, align=True)
