"""Finding the shifts of measured peaks, whose lines are not known.

The lines are those whose summed spectrum has the measured value and slope at the top of every peak. They are found
in turn: each peak has its neighbours' leakage taken away, and what is left places its own line.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from ftms.arrays import Complexes, Floats, Integers
from ftms.lines import wrap_phase
from ftms.numerics.compiled import kernel
from ftms.peaks import PeakList
from ftms.settings import Settings
from ftms.spectrum import Spectrum
from processing.fourier.line_shape import line_shape
from processing.fourier.transform import at_least_one_zero_fill
from processing.interference.response import Response, line_moments, window_response
from processing.peaks.apex import locate_apexes

INTERFERENCE = "interference"

_MOST_NEIGHBOURS = 64
_MOST_ROUNDS = 30
# Leakage below this many σ moves a peak by about a tenth of its standard error.
_NEGLIGIBLE_SIGMAS = 0.03
# A top that is mostly leakage says too little about its own line.
_LEAST_OWN_SHARE = 0.3
_SETTLED_SIGMAS = 0.3
# How far off, in `T/τ`, a decay may be that was judged with the leakage still in.
_DECAY_DOUBT = 0.2
_DECAYS = np.concatenate([[0], np.geomspace(0.01, 300, 120)])


class _Tops(NamedTuple):
    """Peaks by rising frequency. `trust` is the weight of a peak's own `centroid` in time against its given `decay`."""

    position_bins: Floats
    value: Complexes
    sigma: Floats
    decay: Floats
    centroid: Floats
    trust: Floats


class InterferenceSettings(Settings):
    interference: Literal["flag", "correct", "ignore"] = "flag"
    """What to do about the shift of each FT peak by its neighbours: report it, also take it away, or skip the step."""
    interference_flag_ppb: float = Field(1.0, ge=0)
    """A peak is flagged when its shift exceeds both this share of its frequency and its standard error."""


def account_for_interference(
    peaks: PeakList, spectrum: Spectrum, settings: InterferenceSettings | None = None, delay_s: float | None = None
) -> PeakList:
    """The peaks of `spectrum`, with `interference_shift_hz` (top minus line) and the flag `interference`.

    Correction changes frequency, m/z, amplitude and phase. A peak that is mostly leakage is flagged, gets no shift and
    is not corrected. For peaks of an absorption spectrum, `delay_s` is how long before the first sample the lines
    were in phase.
    """
    settings = settings or InterferenceSettings()
    if settings.interference == "ignore" or len(peaks) == 0:
        return peaks
    duration_s, order = spectrum.duration_s, np.argsort(peaks.frequency_hz)
    response = window_response(spectrum.window, math.nan if delay_s is None else delay_s / duration_s)
    tops = _describe_tops(peaks, order, spectrum, response)
    shift_hz, factor = np.empty(len(peaks)), np.empty(len(peaks), np.complex128)
    shift_hz[order], factor[order] = _separate(response, tops)
    shift_hz /= duration_s
    least_hz = np.fmax(peaks.frequency_hz_error, 1e-9 * settings.interference_flag_ppb * peaks.frequency_hz)
    peaks = replace(peaks, interference_shift_hz=shift_hz).flagged(~(np.abs(shift_hz) <= least_hz), INTERFERENCE)
    if settings.interference == "flag":
        return peaks
    return replace(
        peaks,
        frequency_hz=peaks.frequency_hz - np.nan_to_num(shift_hz),
        amplitude=peaks.amplitude * np.abs(factor),
        phase_rad=wrap_phase(peaks.phase_rad + np.angle(factor)),
    ).with_mass_law(spectrum.mass_law)


def _describe_tops(peaks: PeakList, order: Integers, spectrum: Spectrum, response: Response) -> _Tops:
    frequency_hz, height, snr = peaks.frequency_hz[order], peaks.height[order], peaks.snr[order]
    decay = np.interp(np.log(peaks.amplitude[order] / height), -np.log(_gains(response)), _DECAYS)
    value, centroid, trust = height.astype(np.complex128), np.zeros(len(order)), np.zeros(len(order))
    if math.isnan(response.delay):
        # The window starts half a sample before the first one.
        value *= np.exp(1j * (peaks.phase_rad[order] - math.pi * frequency_hz / spectrum.sample_rate_hz))
        shape, fine = line_shape(spectrum.window), at_least_one_zero_fill(spectrum)
        decay_error = shape.noise_spread(shape.centroid(decay)) / (snr * shape.variance(decay))
        trust = 1 / (1 + (decay_error / _DECAY_DOUBT) ** 2)
        points = np.rint(frequency_hz / fine.step_hz).astype(np.int64)
        centroid = locate_apexes(fine, points, shape).centroid + 0.5
    return _Tops(frequency_hz * spectrum.duration_s, value, height / snr, decay, centroid, trust)


@kernel
def _gains(response: Response) -> Floats:
    return np.array([line_moments(response, 0.0, decay)[0].real for decay in _DECAYS])


@kernel
def _separate(response: Response, tops: _Tops) -> tuple[Floats, Complexes]:
    """Each peak's shift, and its line's complex amplitude over what it would be were the peak alone."""
    count, top_bins = len(tops.value), tops.position_bins
    alone = np.array([tops.value[peak] / line_moments(response, 0.0, tops.decay[peak])[0] for peak in range(count)])
    amplitude, size, shift_bins, decay = alone.copy(), np.abs(alone), np.zeros(count), tops.decay.copy()
    # Far from a line, its leakage is at most `step/x + bend/x³`, for `x` in bins.
    signs = 1 - 2 * (response.half_turns & 1)
    step = (abs(np.sum(response.weights)) + abs(np.sum(response.weights * signs))) / math.tau
    bend = np.sum(np.abs(response.weights) * response.half_turns**2) / math.tau
    largest, is_sound, is_due = size.max(), np.ones(count, np.bool_), np.ones(count, np.bool_)
    for _ in range(_MOST_ROUNDS):
        for peak in range(count):
            if not is_due[peak]:
                continue
            is_due[peak] = False
            leak = leak_moment = 0j
            floor, value = _NEGLIGIBLE_SIGMAS * tops.sigma[peak], tops.value[peak]
            for direction in (-1, 1):
                for other in range(peak + direction, peak + direction * (_MOST_NEIGHBOURS + 1), direction):
                    if not 0 <= other < count:
                        break
                    offset = top_bins[other] - shift_bins[other] - top_bins[peak]
                    reach, needed = step * offset * offset + bend, floor * abs(offset * offset * offset)
                    if largest * reach < needed:
                        break
                    if size[other] * reach > needed:
                        moments = line_moments(response, offset, decay[other])
                        leak += amplitude[other] * moments[0]
                        leak_moment += amplitude[other] * moments[1]
            if abs(leak) + abs(leak_moment) < floor:
                continue
            shift, decay[peak], gain = _own_line(response, tops, peak, 1 - leak / value, leak_moment / value)
            is_sound[peak] = not math.isnan(shift)
            shift, fresh = (shift, (value - leak) / gain) if is_sound[peak] else (0.0, alone[peak])
            change = abs(fresh - amplitude[peak]) + size[peak] * abs(shift - shift_bins[peak])
            if change > _SETTLED_SIGMAS * tops.sigma[peak]:
                is_due[max(peak - 2, 0) : peak + 3] = True
                is_due[peak] = False
            amplitude[peak], shift_bins[peak] = fresh, shift
        if not is_due.any():
            break
    return np.where(is_sound, shift_bins, np.nan), amplitude / alone


@kernel
def _own_line(
    response: Response, tops: _Tops, peak: int, own_share: complex, leak_moment: complex
) -> tuple[float, float, complex]:
    """The shift and decay with which a line and the leakage together have the top's slope, and its gain there.

    The shift is NaN if there is no such line within the peak.
    """
    shift, decay, trust = 0.0, tops.decay[peak], tops.trust[peak]
    for _ in range(8):
        gain, first, second = line_moments(response, -shift, decay)
        if gain == 0:
            return math.nan, tops.decay[peak], gain
        centroid = first / gain
        variance = second / gain - centroid**2
        slope = own_share * variance
        if not slope.real > _LEAST_OWN_SHARE * abs(variance) or (math.tau * shift) ** 2 * abs(variance) > 1:
            break
        excess = own_share * centroid + leak_moment - tops.centroid[peak]
        wanted = tops.decay[peak] + trust * (decay + (excess / slope).real - tops.decay[peak])
        decay_change = max(wanted, 0.0) - decay
        change = (excess.imag - decay_change * slope.imag) / (math.tau * slope.real)
        shift, decay = shift + change, decay + decay_change
        if abs(change) < 1e-3 and abs(decay_change) < 1e-2:
            return shift, decay, gain - first * complex(decay_change, math.tau * change)
    return math.nan, tops.decay[peak], 0j
