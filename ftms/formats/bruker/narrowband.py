"""Narrowband records: complex pairs, mixed down with a reference at `O1`."""

import math
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Floats, Samples
from ftms.errors import InputError
from ftms.formats.header import Header


@dataclass(frozen=True)
class Band:
    """Pairs come at `width_hz`, so they tell a frequency only within a band that wide."""

    reference_hz: float
    low_hz: float
    width_hz: float

    def real_samples(self, interleaved: Samples) -> Floats:
        """As many real samples at twice the rate, with each line at its distance from `low_hz` and its amplitude."""
        pairs = interleaved.astype(np.float64).view(np.complex128)
        pairs *= np.exp(1j * math.tau * ((self.reference_hz - self.low_hz) / self.width_hz * np.arange(len(pairs)) % 1))
        return np.fft.irfft(np.fft.fft(pairs), len(interleaved))


def narrow_band(method: Header, sample_rate_hz: float) -> Band:
    """It ends at the reference, unless the method's lowest frequency shows that the reference is its middle."""
    reference_hz, width_hz = method.number("O1"), sample_rate_hz / 2
    is_centered = math.isclose(method.number("FR_low", 0), reference_hz - width_hz / 2, rel_tol=1e-9)
    low_hz = reference_hz - (width_hz / 2 if is_centered else width_hz)
    if low_hz < 0 or method.count("TD") % 2:
        raise InputError(f"{method.path} is narrowband, but has an odd TD or an O1 below its bandwidth. Copy it again.")
    return Band(reference_hz, low_hz, width_hz)
