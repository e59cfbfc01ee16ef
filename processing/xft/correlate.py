"""Correlating a record with a whole harmonic series.

The correlation also rises at fractions and multiples of an ion's frequency, where part of the series meets part of the
ion's. So it is taken only around peaks of the plain spectrum that no stronger ion's series accounts for.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ftms.arrays import Complexes, Floats, Integers
from ftms.lines import alias_hz
from ftms.peaks import HARMONIC, ION, PeakList
from ftms.spectrum import Profile, Spectrum
from ftms.transient import Transient
from processing.fourier.interpolation import values_at
from processing.fourier.line_shape import line_shape
from processing.fourier.transform import fourier_spectrum
from processing.noise import NoiseProfile, estimate_noise
from processing.peaks.pick import DEFAULT_THRESHOLD_SNR, find_peaks, require_threshold
from processing.peaks.tops import find_tops, full_widths, half_height_sides
from processing.xft.response import Response, learn_response

_POINTS_PER_TOP_ORDER_BIN = 4
_PROFILE_POINTS_PER_BIN = 8
_HEIGHT_SLACK = 2.5
_LEAST_PARTNER_SHARE = 0.3
_LEAST_DIP_SHARE = 0.03
_LEAST_USED_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Correlation:
    profile: Profile
    """Zero away from the ions."""
    peaks: PeakList
    noise: NoiseProfile
    response: Response
    warnings: tuple[str, ...]


def xft_spectrum(
    transient: Transient,
    response: Response | None = None,
    window: str = "hann",
    *,
    threshold_snr: float = DEFAULT_THRESHOLD_SNR,
) -> Correlation:
    """The phase of each ion is left free, and those between its harmonics are held. Amplitudes are of the first.

    Without a `response`, it is learnt from this record. Harmonics above half the sample rate are not used.
    """
    require_threshold(threshold_snr)
    spectrum = fourier_spectrum(transient, window)
    noise = estimate_noise(spectrum)
    plain = find_peaks(spectrum, min(threshold_snr, DEFAULT_THRESHOLD_SNR), noise)
    response = response or (learn_response(transient, spectrum) if len(plain) else Response.of_harmonics([1]))
    plain = _label_series(plain, response, noise, transient.sample_rate_hz)
    ions = plain.ions()

    heights = np.zeros(_PROFILE_POINTS_PER_BIN * len(transient.samples) // 2 + 1)
    tables = [plain[plain.kind != ION]]
    is_apart = np.diff(ions.frequency_hz) > ions.width_hz[1:] + ions.width_hz[:-1]
    for rows in np.split(np.arange(len(ions)), np.flatnonzero(is_apart) + 1) if len(ions) else ():
        tables.append(_resolve(spectrum, noise, response.harmonics(), ions[rows], heights))
    peaks = tables[0].merged(*tables[1:])
    warnings = []
    if max(response.amplitudes[1:], default=0) < 0.1:
        warnings.append("The response has no harmonic a tenth as strong as its first, so xFT gains almost nothing.")
    profile = Profile(heights, 1 / (_PROFILE_POINTS_PER_BIN * transient.duration_s))
    kept = peaks[peaks.snr >= threshold_snr].with_mass_law(transient.mass_law)
    return Correlation(profile, kept, noise, response, tuple(warnings))


def _label_series(peaks: PeakList, response: Response, noise: NoiseProfile, sample_rate_hz: float) -> PeakList:
    """A known response needs no evidence: what lies where an ion's harmonic must be, and is no taller, is that."""
    amplitudes, kind = np.array(response.amplitudes), peaks.kind.astype("U16")
    orders = np.flatnonzero(amplitudes)[1:] + 1
    order, parent_hz, sigma = peaks.order.copy(), peaks.parent_frequency_hz.copy(), noise.sigma_at(peaks.frequency_hz)
    # A harmonic can be taller than its fundamental, but unless it is aliased it cannot be lower in frequency.
    for row in np.arange(len(peaks)) if amplitudes[1:].max(initial=0) > 0.9 else np.argsort(-peaks.height):
        if kind[row] == ION:
            true_hz = orders * peaks.frequency_hz[row]
            target_hz, reach_hz = alias_hz(true_hz, sample_rate_hz), 0.6 * orders * peaks.width_hz[row]
            firsts, stops = np.searchsorted(peaks.frequency_hz, [target_hz - reach_hz, target_hz + reach_hz])
            for index in np.flatnonzero(stops > firsts):
                near = np.arange(firsts[index], stops[index])
                tallest = _HEIGHT_SLACK * amplitudes[orders[index] - 1] * peaks.height[row] + 3 * sigma[near]
                near = near[(peaks.height[near] < tallest) & (kind[near] == ION) & (near != row)]
                kind[near], order[near], parent_hz[near] = HARMONIC, orders[index], peaks.frequency_hz[row]
    return replace(peaks, kind=kind, order=order, parent_frequency_hz=parent_hz)


def _resolve(
    spectrum: Spectrum, noise: NoiseProfile, harmonics: Complexes, plain: PeakList, profile: Floats
) -> PeakList:
    """The peaks of the correlation over a run of plain ones, whose stretch of `profile` is filled in."""
    duration_s, shape = spectrum.duration_s, line_shape(spectrum.window)
    low_bins = float((plain.frequency_hz - plain.width_hz).min() * duration_s)
    high_bins = float((plain.frequency_hz + plain.width_hz).max() * duration_s)
    orders = np.flatnonzero(np.abs(harmonics) > _LEAST_USED_SHARE * np.abs(harmonics).max()) + 1
    orders = orders[(orders * high_bins < spectrum.sample_count / 2 - 2) | (orders == 1)]
    harmonics = harmonics[orders - 1]
    step_bins = 1 / (_POINTS_PER_TOP_ORDER_BIN * max(int(orders[-1]), 4))
    position_bins = np.arange(max(low_bins, 0), high_bins, step_bins)
    heights = _correlate(spectrum, position_bins, orders, harmonics)
    points = np.arange(
        math.ceil(position_bins[0] * _PROFILE_POINTS_PER_BIN), position_bins[-1] * _PROFILE_POINTS_PER_BIN
    )
    points = points[points < len(profile)].astype(np.int64)
    profile[points] = np.interp(points / _PROFILE_POINTS_PER_BIN, position_bins, heights)

    power, sigmas = np.abs(harmonics) ** 2, noise.sigma_at(orders * plain.frequency_hz[0])
    sigma = math.sqrt(power @ sigmas**2) / power.sum()
    tops = find_tops(heights, np.array([max(sigma, _LEAST_DIP_SHARE * float(plain.height.min()) / 3)]), 1.0, 8)
    top_bins = position_bins[0] + step_bins * tops.position
    hosts = np.abs(top_bins[:, np.newaxis] - plain.frequency_hz * duration_s).argmin(axis=1)
    tallest = np.zeros(len(plain))
    np.maximum.at(tallest, hosts, tops.height)
    is_peak = tops.height >= _LEAST_PARTNER_SHARE * tallest[hosts]
    tops, top_bins, hosts = tops[is_peak], top_bins[is_peak], hosts[is_peak]
    host = plain[hosts]
    if len(tops):
        # The parabola through a finer grid's points.
        close = _correlate(spectrum, (top_bins + step_bins / 8 * np.array([[-1], [0], [1]])).ravel(), orders, harmonics)
        before, at, after = close.reshape(3, -1)
        top_bins += (
            step_bins / 8 * np.clip((before - after) / (2 * np.minimum(before - 2 * at + after, -1e-300)), -4, 4)
        )

    gain = host.height / host.amplitude
    decay, squares = shape.decay_for_gain(gain), power * orders**2
    spread = math.sqrt(squares @ sigmas**2) / squares.sum() * shape.noise_spread(shape.centroid(decay))
    width_bins = full_widths(half_height_sides(heights, tops, np.full(len(tops), sigma))) * step_bins
    is_single = np.bincount(hosts, minlength=1)[hosts] == 1
    peaks = replace(
        host,
        frequency_hz=top_bins / duration_s,
        amplitude=tops.height / gain,
        snr=tops.height / sigma,
        height=tops.height,
        width_hz=np.where(
            np.isnan(width_bins), shape.width_bins(decay) * math.sqrt(power.sum() / squares.sum()), width_bins
        )
        / duration_s,
        phase_rad=np.where(is_single, host.phase_rad, np.nan),
        decay_s=np.where(is_single, host.decay_s, np.nan),
        frequency_hz_error=spread / (tops.height * math.tau * shape.variance(decay) * duration_s),
    )
    # A weak peak on a strong one's flank may make no top of its own.
    return peaks.merged(plain[tallest == 0])


def _correlate(spectrum: Spectrum, position_bins: Floats, orders: Integers, harmonics: Complexes) -> Floats:
    """The best match over the ion's phase, scaled so that an undamped ion is as tall as its first harmonic."""
    terms = values_at(spectrum, np.outer(position_bins, orders).ravel()).reshape(len(position_bins), -1)
    terms *= harmonics.conj() / np.sum(np.abs(harmonics) ** 2)
    trial_rad = np.linspace(0, math.tau, 8 * int(orders[-1]), endpoint=False)
    phase_rad = trial_rad[np.einsum("pn,nt->pt", terms, np.exp(-1j * np.outer(orders, trial_rad))).real.argmax(axis=1)]
    for _ in range(3):
        turned = terms * np.exp(-1j * np.outer(phase_rad, orders))
        curvature = turned.real @ orders**2
        phase_rad += np.divide(turned.imag @ orders, curvature, out=np.zeros_like(curvature), where=curvature > 0).clip(
            -trial_rad[1], trial_rad[1]
        )
    return (terms * np.exp(-1j * np.outer(phase_rad, orders))).real.sum(axis=1)
