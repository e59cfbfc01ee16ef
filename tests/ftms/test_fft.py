import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms.numerics.fft import fast_length, real_fft
from tests.signals import noise


@pytest.mark.parametrize(
    ("count", "factor"), [(33, 1), (1009, 2), (2**19, 1), (300_007, 2), (1_000_003, 1), (70_001, 8)]
)
def test_matches_numpy(count, factor):
    samples, weights, length = noise(count), noise(count, seed=1), fast_length(count) * factor
    expected = np.fft.rfft((samples - 0.25) * weights, length)
    np.testing.assert_allclose(
        real_fft(samples, length, weights, 0.25), expected, rtol=0, atol=1e-13 * abs(expected).max()
    )


@given(st.integers(32, 2**29))
def test_no_length_takes_a_slow_path(least):
    length = fast_length(least)
    assert least <= length <= 1.12 * least + 2
    assert length % 2 == 0
    assert 30**40 % length == 0


def test_result_does_not_depend_on_the_threads(monkeypatch):
    samples = noise(2**19)
    threaded = real_fft(samples, 2**20, samples)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert np.array_equal(real_fft(samples, 2**20, samples), threaded)
