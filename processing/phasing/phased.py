"""A record's spectrum, turned by the phase function: on a grid, and exactly between its points."""

import math
from collections.abc import Sequence

import numpy as np

from ftms.arrays import Floats
from ftms.lines import Lines, wrap_phase
from ftms.numerics.compiled import map_shares
from ftms.spectrum import Profile
from ftms.transient import Transient
from processing.fourier.interpolation import LocalPolynomials
from processing.fourier.transform import weighted_spectrum
from processing.peaks.tops import Tops, full_widths, half_height_sides
from processing.phasing.early_signal import early_signal
from processing.phasing.function import PhaseFunction
from processing.phasing.shape import one_sided_weights

_CHUNK = 2**15


class PhasedSpectrum:
    """The signal that the lines in `early` made before the first sample is put in front of the record."""

    def __init__(
        self,
        transient: Transient,
        function: PhaseFunction,
        window: str,
        rise: float,
        zero_fills: int,
        early: Lines | None,
    ) -> None:
        self.transient, self.function, self.window, self.rise = transient, function, window, rise
        self.is_corrected = early is not None
        weights = one_sided_weights(window, rise, len(transient.samples))
        signal, self._before = (np.zeros(0), 0) if early is None else early_signal(transient, early, function)
        if len(signal):
            signal *= np.concatenate(
                [np.full(self._before + 1, 2 * weights[0]), weights[1 : len(signal) - self._before]]
            )
        self._spectrum = weighted_spectrum(transient, weights, zero_fills, signal, self._before)
        self.profile = Profile(np.empty(len(self._spectrum.values)), self._spectrum.step_hz, "absorption")
        map_shares(self._turn, range(0, len(self._spectrum.values), _CHUNK))

    def climb(self, tops: Tops) -> tuple[Tops, Floats]:
        """The exact tops, and the size of their curvature per squared hertz."""
        step_hz, polynomials = self.profile.step_hz, LocalPolynomials(self._spectrum, tops.point)
        frequency_hz = tops.position * step_hz
        for _ in range(2):
            _, slope, curvature = self._slopes(polynomials, frequency_hz)
            change_hz = np.divide(-slope, curvature, out=np.zeros_like(slope), where=curvature < 0)
            frequency_hz += np.clip(change_hz, -0.2 * step_hz, 0.2 * step_hz)
        height, _, curvature = self._slopes(polynomials, frequency_hz)
        return Tops(tops.point, frequency_hz / step_hz, height), -curvature

    def widths_hz(self, tops: Tops, sigma: Floats) -> Floats:
        step_hz, sides = self.profile.step_hz, half_height_sides(self.profile.heights, tops, sigma)
        for side, direction in zip(sides, (-1, 1), strict=True):
            found = np.isfinite(side)
            point = tops.position[found] + direction * side[found]
            polynomials = LocalPolynomials(self._spectrum, np.rint(point).astype(np.int64))
            value, slope, _ = self._slopes(polynomials, point * step_hz)
            change_hz = np.divide(tops.height[found] / 2 - value, slope, out=np.zeros_like(slope), where=slope != 0)
            side[found] += direction * np.clip(change_hz / step_hz, -0.3, 0.3)
        return full_widths(sides) * step_hz

    def _turn(self, firsts: Sequence[int]) -> None:
        for first in firsts:
            values = self._spectrum.values[first : first + _CHUNK]
            frequency_hz = np.arange(first, first + len(values), dtype=np.float64) * self.profile.step_hz
            # Single precision is ample for drawing and for finding tops, and many times faster.
            phase_rad = wrap_phase(self._phase_rad(frequency_hz, -self._before)).astype(np.float32)
            self.profile.heights[first : first + _CHUNK] = values.real * np.cos(phase_rad) + values.imag * np.sin(
                phase_rad
            )

    def _phase_rad(self, frequency_hz: Floats, sample: float) -> Floats:
        return self.function(frequency_hz) + math.tau * sample / self.transient.sample_rate_hz * frequency_hz

    def _slopes(self, polynomials: LocalPolynomials, frequency_hz: Floats) -> Floats:
        """The profile and its first two derivatives in frequency."""
        span_s, middle = self._spectrum.duration_s, (self._spectrum.sample_count - 1) / 2 - self._before
        turned = polynomials.moments(frequency_hz * span_s) * np.exp(-1j * self._phase_rad(frequency_hz, middle))
        lead_s = self.function.group_delay_s(frequency_hz) + middle / self.transient.sample_rate_hz
        first = span_s * turned[1] + lead_s * turned[0]
        second = span_s**2 * turned[2] + 2 * span_s * lead_s * turned[1] + lead_s**2 * turned[0]
        return np.array([turned[0].real, math.tau * first.imag, -(math.tau**2) * second.real])
