"""Lines that a model has found, as a peak list."""

import math

import numpy as np

from ftms.arrays import Complexes, Floats
from ftms.peaks import PeakList
from processing.fourier.line_shape import line_shape

_SIGNIFICANT_ERRORS = 3.0


def modelled_peaks(
    duration_s: float,
    position_bins: Floats,
    decay: Floats,
    value: Complexes,
    snr: Floats,
    position_error: Floats,
    decay_error: Floats,
    amplitude_error: Floats,
    quadrature_error: Floats,
) -> PeakList:
    """Positions must be in order, and decays in `T/τ`. Height and width are those in an unwindowed spectrum."""
    shape, amplitude = line_shape("none"), np.abs(value)
    width_bins = shape.width_bins(decay)
    decay_s = duration_s / np.where(decay > _SIGNIFICANT_ERRORS * decay_error + 1e-9, decay, np.nan)
    peaks = PeakList(
        frequency_hz=position_bins / duration_s,
        amplitude=amplitude,
        snr=snr,
        height=amplitude * shape.gain(decay),
        width_hz=width_bins / duration_s,
        phase_rad=np.angle(value),
        decay_s=decay_s,
        frequency_hz_error=position_error / duration_s,
        amplitude_error=amplitude_error,
        phase_rad_error=quadrature_error / np.maximum(amplitude, quadrature_error / math.pi + 1e-300),
        decay_s_error=decay_s**2 * decay_error / duration_s,
    )
    gaps_bins = np.diff(position_bins, prepend=-np.inf, append=np.inf)
    return peaks.flagged(np.minimum(gaps_bins[1:], gaps_bins[:-1]) < width_bins, "blend")
