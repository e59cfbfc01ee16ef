"""The absorption spectrum and its peaks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from ftms.arrays import Flags, Floats
from ftms.errors import InputError
from ftms.lines import Lines, wrap_phase
from ftms.numerics.compiled import map_shares
from ftms.numerics.nearest import distance_to_nearest, nearest_rows
from ftms.peaks import ION, PeakList
from ftms.spectrum import Profile, Spectrum
from ftms.transient import Transient
from processing.fourier.interpolation import LocalPolynomials
from processing.fourier.line_shape import line_shape
from processing.fourier.transform import hann_spectrum, weighted_spectrum
from processing.fourier.windows import window_name
from processing.noise import NoiseProfile, estimate_noise
from processing.peaks.pick import DEFAULT_THRESHOLD_SNR, find_peaks, require_threshold
from processing.peaks.satellites import label_satellites
from processing.peaks.side_lobes import stand_above_leakage
from processing.peaks.tops import Tops, base_heights, find_tops, full_widths, half_height_sides
from processing.phasing.early_signal import early_signal
from processing.phasing.function import PhaseFunction
from processing.phasing.shape import absorption_shape, one_sided_weights

FEWEST_ZERO_FILLS = 2

_GRID_ALLOWANCE = 0.9
_CHUNK = 2**15
# A line that is 35° out of phase dips this far below zero.
_DEEPEST_TROUGH = 0.25
_LEAST_PHASE_ERROR_RAD = 0.03


@dataclass(frozen=True, eq=False)
class Absorption:
    profile: Profile
    peaks: PeakList
    noise: NoiseProfile


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """The Hann spectrum's noise and peaks. They give the decays, and stand in for lines that are out of phase."""

    noise: NoiseProfile
    peaks: PeakList

    @classmethod
    def measure(cls, transient: Transient, threshold_snr: float, at_hand: Spectrum | None = None) -> "Magnitudes":
        spectrum = hann_spectrum(transient, at_hand)
        noise = estimate_noise(spectrum)
        return cls(noise, find_peaks(spectrum, min(threshold_snr, DEFAULT_THRESHOLD_SNR), noise))

    def decay_at(self, frequency_hz: Floats, duration_s: float) -> Floats:
        """In `T/τ`: that of the peak there, or else the usual one nearby."""
        peaks = self.peaks
        if len(peaks) == 0:
            return np.zeros(len(frequency_hz))
        decay = np.maximum(line_shape("hann").decay_for_gain(peaks.height / peaks.amplitude), 0)
        nearest = nearest_rows(frequency_hz, peaks.frequency_hz)
        is_same = np.abs(peaks.frequency_hz[nearest] - frequency_hz) < 0.1 * peaks.width_hz[nearest]
        return np.where(is_same, decay[nearest], median_filter(decay, 15, mode="reflect")[nearest])


def absorption_spectrum(
    transient: Transient,
    function: PhaseFunction,
    window: str = "hann",
    *,
    rise: float = 0.0,
    zero_fills: int = FEWEST_ZERO_FILLS,
    correct_baseline: bool = True,
    threshold_snr: float = DEFAULT_THRESHOLD_SNR,
    magnitudes: Magnitudes | None = None,
) -> Absorption:
    """The real part of the phased spectrum. `rise` is the share of the record over which the window rises.

    Only a half window (`rise` 0) has its baseline corrected; one that rises hides the missing start by itself.
    Harmonics and other lines that are out of phase keep their magnitude-mode values, and the flag "unphased".

    >>> time_s = np.arange(4096) / 4096
    >>> peaks = absorption_spectrum(Transient(np.cos(2 * np.pi * 1000.3 * time_s), 4096.0), PhaseFunction()).peaks
    >>> [round(float(column[0]), 3) for column in (peaks.frequency_hz, peaks.amplitude, peaks.width_hz)]
    [1000.3, 1.0, 1.0]
    """
    require_threshold(threshold_snr)
    if not 0 <= rise <= 0.5:
        raise InputError(f"A window rises over 0 to 0.5 of the record, not over {rise}.")
    magnitudes = magnitudes or Magnitudes.measure(transient, threshold_snr)
    phaser = Phaser(transient, function, window_name(window), rise, max(zero_fills, FEWEST_ZERO_FILLS), magnitudes)
    least_snr = min(threshold_snr, DEFAULT_THRESHOLD_SNR)
    early = None
    if correct_baseline and rise == 0:
        # The magnitude peaks rebuild most of the early signal; blends, which they get wrong, need a second round.
        ions = magnitudes.peaks.ions()
        early = ions[np.cos(ions.phase_rad - function(ions.frequency_hz)) > 0]
        early = phaser.peaks(*phaser.transform(early), least_snr, is_corrected=True)[0]
    spectrum, profile = phaser.transform(early)
    phased, unphased = phaser.peaks(spectrum, profile, least_snr, is_corrected=early is not None)
    unlabelled = replace(phased.merged(unphased), kind=np.array(ION))
    peaks = label_satellites(unlabelled, phaser.noise, transient.sample_rate_hz, transient.mass_law)
    return Absorption(profile, peaks[peaks.snr >= threshold_snr].with_mass_law(transient.mass_law), phaser.noise)


class Phaser:
    def __init__(
        self,
        transient: Transient,
        function: PhaseFunction,
        window: str,
        rise: float,
        zero_fills: int,
        magnitudes: Magnitudes,
    ) -> None:
        self._transient, self._function, self._zero_fills, self._magnitudes = (
            transient,
            function,
            zero_fills,
            magnitudes,
        )
        self._window, self._rise, self._shape = window, rise, absorption_shape(window, rise)
        bandwidth = self._shape.mean_square_weight / self._shape.mean_weight**2
        scale = math.sqrt(bandwidth / line_shape("hann").noise_bandwidth_bins)
        self.noise = replace(magnitudes.noise, sigma=scale * magnitudes.noise.sigma)

    def transform(self, early: PeakList | None) -> tuple[Spectrum, Profile]:
        """With the signal that these peaks made before the first sample put in front."""
        transient, count = self._transient, len(self._transient.samples)
        weights = one_sided_weights(self._window, self._rise, count)
        signal, before = np.zeros(0), 0
        if early is not None:
            decay = self._magnitudes.decay_at(early.frequency_hz, transient.duration_s)
            lines = Lines(early.frequency_hz, early.amplitude, 0.0, transient.duration_s / np.maximum(decay, 1e-9))  # type: ignore[arg-type]
            signal, before = early_signal(transient, lines, self._function)
            signal *= np.concatenate([np.full(before + 1, 2 * weights[0]), weights[1 : len(signal) - before]])
        spectrum = weighted_spectrum(transient, weights, self._zero_fills, signal, before)
        heights = np.empty(len(spectrum.values))

        def turn(firsts: Sequence[int]) -> None:
            for first in firsts:
                values = spectrum.values[first : first + _CHUNK]
                frequency_hz = np.arange(first, first + len(values)) * spectrum.step_hz
                # Single precision is ample for drawing and for finding tops, and many times faster.
                phase_rad = wrap_phase(self._phase_rad(frequency_hz, -before)).astype(np.float32)
                heights[first : first + _CHUNK] = values.real * np.cos(phase_rad) + values.imag * np.sin(phase_rad)

        map_shares(turn, range(0, len(heights), _CHUNK))
        return spectrum, Profile(heights, spectrum.step_hz)

    def peaks(
        self, spectrum: Spectrum, profile: Profile, least_snr: float, is_corrected: bool
    ) -> tuple[PeakList, PeakList]:
        """Those in phase, and the magnitude peaks of those that are not."""
        transient, shape, duration_s = self._transient, self._shape, self._transient.duration_s
        levels = self.noise.sigma_at(np.linspace(0, transient.sample_rate_hz / 2, 4096))
        tops = find_tops(profile.heights, levels, _GRID_ALLOWANCE * least_snr)
        frequency_hz, height = self._climb(spectrum, tops)
        sigma, decay = self.noise.sigma_at(frequency_hz), self._magnitudes.decay_at(frequency_hz, duration_s)
        position_bins, count = frequency_hz * duration_s, len(transient.samples)
        usual_width_hz = line_shape(self._window).width_bins(2 * decay) / (2 * duration_s)
        own_height = height - base_heights(profile.heights, tops, usual_width_hz / profile.step_hz, sigma)
        leakage = shape.leakage_with_phase_error(_LEAST_PHASE_ERROR_RAD + 2 * self._function.scatter_rad)
        is_peak, _ = stand_above_leakage(position_bins, own_height, sigma, decay, leakage, shape.leakage_falloff, count)
        is_peak &= (own_height >= least_snr * sigma) & (position_bins > 2) & (position_bins < count / 2 - 2)
        is_unphased = self._is_unphased(profile)
        unphased = self._magnitudes.peaks[is_unphased]
        if len(unphased):
            nearest = nearest_rows(frequency_hz, unphased.frequency_hz)
            # A line out of phase has steep wings, on which noise makes false tops.
            apart = np.abs(frequency_hz - unphased.frequency_hz[nearest]) / unphased.width_hz[nearest]
            is_peak &= (apart > 0.6) & (
                own_height - 0.3 * unphased.height[nearest] / (apart**2 + 1e-9) > least_snr * sigma
            )
        tops = Tops(tops.point, frequency_hz / profile.step_hz, height)[is_peak]
        frequency_hz, height, sigma, decay = (column[is_peak] for column in (frequency_hz, height, sigma, decay))
        seen = self._magnitudes.peaks
        is_unphased |= distance_to_nearest(seen.frequency_hz, frequency_hz) > np.maximum(seen.width_hz, 2 / duration_s)

        lead = np.clip(self._function.group_delay_s(frequency_hz) / duration_s, -0.25, 1) * is_corrected
        gain = shape.gain(decay) + lead * np.exp(np.minimum(decay * lead, 1) / 2) / shape.mean_weight
        slope_error = math.tau * np.hypot(
            sigma / height * math.sqrt(shape.noise_moment), self._function.scatter_rad * shape.mean_time(decay, 1)
        )
        width_hz = self._widths_hz(spectrum, profile, tops, sigma)
        phased = PeakList(
            frequency_hz=frequency_hz,
            amplitude=height / gain,
            snr=height / sigma,
            height=height,
            width_hz=np.where(np.isnan(width_hz), usual_width_hz[is_peak], width_hz),
            phase_rad=wrap_phase(self._function(frequency_hz)),
            frequency_hz_error=slope_error / shape.curvature(decay) / duration_s,
            amplitude_error=sigma / gain,
        )
        return phased, seen.flagged(is_unphased, "unphased")[is_unphased]

    def _phase_rad(self, frequency_hz: Floats, sample: float) -> Floats:
        return self._function(frequency_hz) + math.tau * sample / self._transient.sample_rate_hz * frequency_hz

    def _slopes(self, spectrum: Spectrum, polynomials: LocalPolynomials, frequency_hz: Floats) -> Floats:
        """The profile and its first two derivatives in frequency, exactly."""
        middle = len(self._transient.samples) - (spectrum.sample_count + 1) / 2
        turned = polynomials.moments(frequency_hz * spectrum.duration_s) * np.exp(
            -1j * self._phase_rad(frequency_hz, middle)
        )
        lead_s, span_s = (
            self._function.group_delay_s(frequency_hz) + middle / spectrum.sample_rate_hz,
            spectrum.duration_s,
        )
        first = span_s * turned[1] + lead_s * turned[0]
        second = span_s**2 * turned[2] + 2 * span_s * lead_s * turned[1] + lead_s**2 * turned[0]
        return np.array([turned[0].real, math.tau * first.imag, -(math.tau**2) * second.real])

    def _climb(self, spectrum: Spectrum, tops: Tops) -> tuple[Floats, Floats]:
        polynomials, frequency_hz = LocalPolynomials(spectrum, tops.point), tops.position * spectrum.step_hz
        for _ in range(2):
            _, slope, curvature = self._slopes(spectrum, polynomials, frequency_hz)
            step_hz = np.divide(-slope, curvature, out=np.zeros_like(slope), where=curvature < 0)
            frequency_hz += np.clip(step_hz, -0.2 * spectrum.step_hz, 0.2 * spectrum.step_hz)
        return frequency_hz, self._slopes(spectrum, polynomials, frequency_hz)[0]

    def _widths_hz(self, spectrum: Spectrum, profile: Profile, tops: Tops, sigma: Floats) -> Floats:
        sides = half_height_sides(profile.heights, tops, sigma)
        for side, direction in zip(sides, (-1, 1), strict=True):
            found = np.isfinite(side)
            point = tops.position[found] + direction * side[found]
            polynomials = LocalPolynomials(spectrum, np.rint(point).astype(np.int64))
            value, slope, _ = self._slopes(spectrum, polynomials, point * profile.step_hz)
            step = np.divide(
                tops.height[found] / 2 - value, slope * profile.step_hz, out=np.zeros_like(slope), where=slope != 0
            )
            side[found] += direction * np.clip(step, -0.3, 0.3)
        return full_widths(sides) * profile.step_hz

    def _is_unphased(self, profile: Profile) -> Flags:
        peaks, shape = self._magnitudes.peaks, self._shape
        points = (peaks.frequency_hz + np.linspace(-0.6, 0.6, 13)[:, np.newaxis] * peaks.width_hz) / profile.step_hz
        near = profile.heights[np.clip(np.rint(points).astype(np.int64), 0, len(profile.heights) - 1)]
        decay = self._magnitudes.decay_at(peaks.frequency_hz, self._transient.duration_s)
        expected, sigma = peaks.amplitude * shape.gain(decay), self.noise.sigma_at(peaks.frequency_hz)
        # A peak in phase has troughs of its own, unless the window is a tapered half.
        own = 0.0 if self._rise == 0 and self._window != "none" else 0.25 + self._rise
        is_off = np.cos(peaks.phase_rad - self._function.drift_rad - self._function(peaks.frequency_hz)) < 0.9
        has_trough = near.min(axis=0) < -(_DEEPEST_TROUGH + own) * np.maximum(expected, near.max(axis=0)) - sigma
        return (peaks.kind != ION) | (is_off & has_trough)
