"""The windowed, zero-filled Fourier transform."""

from dataclasses import replace

import numpy as np

from ftms.errors import InputError
from ftms.limits import MAX_TRANSFORM_POINTS, MAX_ZERO_FILLS, require_at_most
from ftms.numerics.fft import fast_length, inverse_real_fft, real_fft
from ftms.spectrum import Spectrum
from ftms.transient import Transient
from processing.fourier.windows import window_name, window_weights

FEWEST_SAMPLES = 32


def fourier_spectrum(transient: Transient, window: str = "hann", zero_fills: int = 1) -> Spectrum:
    """The spectrum of a transient, with its constant offset removed.

    Each zero fill doubles the length. A length that would transform slowly, such as a prime, gets a few more zeros.
    """
    window = window_name(window)
    count = len(transient.samples)
    if count < FEWEST_SAMPLES:
        raise InputError(f"A spectrum needs at least {FEWEST_SAMPLES} samples, but the transient has {count}.")
    if not 0 <= zero_fills <= MAX_ZERO_FILLS:
        raise InputError(f"The number of zero fills must be from 0 to {MAX_ZERO_FILLS}, but is {zero_fills}.")
    length = fast_length(count) << zero_fills
    require_at_most(length, MAX_TRANSFORM_POINTS, "points after zero filling", "Use fewer zero fills.")
    values, weights = transient.values(), window_weights(window, count)
    # Lines would leak into a plain mean. Unlike np.dot, einsum wakes no BLAS threads, which would spin against ours.
    offset = float(np.einsum("i,i", values, window_weights("hann", count))) / 2
    return Spectrum(
        real_fft(values, length, weights, offset), transient.sample_rate_hz, count, window, transient.mass_law
    )


def at_least_one_zero_fill(spectrum: Spectrum) -> Spectrum:
    """The same spectrum, on a grid fine enough to interpolate locally."""
    count = spectrum.sample_count
    if spectrum.transform_length >= 2 * count:
        return spectrum
    windowed = inverse_real_fft(spectrum.values)[:count]
    return replace(spectrum, values=real_fft(windowed, 2 * spectrum.transform_length, np.ones(count)))
