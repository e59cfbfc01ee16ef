from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms import InputError, Lines, synthesize

RATE_HZ = 1e8 / 63


def exact_sum(lines, sample):
    """In 100-bit arithmetic, which Windows has too, unlike a long double."""
    with mpmath.workprec(100):
        time = mpmath.mpf(sample) / RATE_HZ
        return float(
            mpmath.fsum(
                amplitude * mpmath.exp(-time / decay) * mpmath.cos(2 * mpmath.pi * frequency * time + phase)
                for frequency, amplitude, phase, decay in zip(
                    *(c.tolist() for c in lines.columns().values()), strict=True
                )
            )
        )


def random_lines(count, seed, decay_exponents=None):
    rng = np.random.default_rng(seed)
    decay_s = 10 ** rng.uniform(*decay_exponents, count) if decay_exponents else np.inf
    return Lines(rng.uniform(0, RATE_HZ / 2, count), rng.uniform(0.1, 1, count), rng.uniform(-3, 3, count), decay_s)


@pytest.mark.parametrize("decay_exponents", [None, (-0.5, 1), (-7, 1)])
def test_long_record_matches_extended_precision(decay_exponents):
    lines, count = random_lines(300, 1, decay_exponents), 2**22
    signal = synthesize(lines, RATE_HZ, count)
    samples = [0, 1, 63, 64, 2**18 - 1, 2**18, count - 1, *np.random.default_rng(2).integers(count, size=30).tolist()]
    assert max(abs(signal[sample] - exact_sum(lines, sample)) for sample in samples) < 1e-10 * signal.std()


def test_very_many_lines_match_a_direct_sum():
    lines, count = random_lines(150_000, 4, (-1, 1)), 2**21 + 5
    signal = synthesize(lines, RATE_HZ, count)
    for sample in (0, 2**19, 2**20 - 1, 2**20, count - 1):
        time_s = sample / RATE_HZ
        terms = np.exp(-time_s / lines.decay_s) * np.cos(2 * np.pi * lines.frequency_hz * time_s + lines.phase_rad)
        assert signal[sample] == pytest.approx(lines.amplitude @ terms, abs=1e-8 * signal.std())


def test_error_does_not_grow_after_a_day_of_samples():
    lines, first = random_lines(50, 3), 2**37 + 12345
    signal = synthesize(lines, RATE_HZ, 1000, first)
    assert max(abs(signal[n] - exact_sum(lines, first + n)) for n in (0, 500, 999)) < 1e-10 * signal.std()


@given(
    count=st.integers(1, 3000),
    turns=st.lists(st.floats(-2, 2) | st.sampled_from([0, 0.5, 1, 1e-4, 0.4999]), max_size=5),
    decay_samples=st.floats(0.1, 1e5),
)
def test_any_length_and_frequency_match_a_direct_sum(count, turns, decay_samples):
    signal = synthesize(Lines(np.array(turns) * 1e3, 1.0, 0.7, decay_samples / 1e3), 1e3, count)
    sample = np.arange(count)
    direct = np.exp(-sample / decay_samples) * np.cos(2 * np.pi * np.outer(turns, sample) + 0.7).sum(axis=0)
    np.testing.assert_allclose(signal, direct, rtol=0, atol=1e-9)


@given(seed=st.integers(0, 10**6), scale=st.floats(-1e6, 1e6))
def test_is_linear(seed, scale):
    lines = random_lines(20, seed, (-4, 0))
    weighted = Lines(lines.frequency_hz, lines.amplitude * np.repeat([1, scale], 10), lines.phase_rad, lines.decay_s)
    parts = synthesize(lines[:10], RATE_HZ, 5000) + scale * synthesize(lines[10:], RATE_HZ, 5000)
    np.testing.assert_allclose(synthesize(weighted, RATE_HZ, 5000), parts, rtol=0, atol=1e-10 * (1 + abs(scale)))


@given(seed=st.integers(0, 10**6), shift=st.integers(0, 20_000))
def test_delayed_lines_give_the_later_samples(seed, shift):
    lines = random_lines(10, seed, (-3, 0))
    later = synthesize(lines, RATE_HZ, shift + 500)[shift:]
    np.testing.assert_allclose(synthesize(lines.delayed(shift / RATE_HZ), RATE_HZ, 500), later, rtol=0, atol=1e-9)


def test_delay_keeps_the_phase_exact():
    turns = Fraction(712_345.678) * Fraction(98_765.4321) % 1
    phase_rad = Lines([712_345.678], 1.0).delayed(98_765.4321).phase_rad[0]
    assert phase_rad / (2 * np.pi) % 1 == pytest.approx(float(turns), abs=1e-14)


@pytest.mark.parametrize("lines", [Lines([np.nan], 1.0), Lines([1.0], np.inf), Lines([1.0], 1.0, 0.0, 0.0)])
def test_impossible_lines_are_refused(lines):
    with pytest.raises(InputError, match="finite"):
        synthesize(lines, RATE_HZ, 100)
