"""From a transient to peaks and masses, in one call."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from ftms.errors import InputError
from ftms.formats.calibrants import Calibrants
from ftms.limits import MAX_ZERO_FILLS
from ftms.peaks import PeakList
from ftms.spectrum import Spectrum
from ftms.transient import Transient
from processing.fourier.transform import fourier_spectrum
from processing.fourier.windows import window_name
from processing.masses import Masses, MassSettings, give_masses, require_mass_law
from processing.noise import NoiseProfile, estimate_noise
from processing.peaks.pick import DEFAULT_THRESHOLD_SNR, find_peaks, valley_snr


class ProcessingSettings(MassSettings):
    method: Literal["ft"] = "ft"
    """The estimator."""
    mode: Literal["magnitude"] = "magnitude"
    """The kind of spectrum."""
    window: Annotated[str, AfterValidator(window_name)] = "hann"
    """none, hann, hamming, blackman-harris or kaiser-bessel."""
    zero_fills: int = Field(1, ge=0, le=MAX_ZERO_FILLS)
    """Each doubles the spectrum's points. Peaks need one, so 0 gives the result of 1."""
    threshold: Literal["n-sigma", "valley"] = "n-sigma"
    """Cut at `threshold_snr`, or at the valley of the log-intensity histogram."""
    threshold_snr: float = Field(DEFAULT_THRESHOLD_SNR, ge=1)
    """The N of N sigma. It also serves when there is no valley."""
    band_hz: tuple[float, float] | None = None
    """Report only the peaks between these two frequencies; by default, those in the file's own mass range."""


@dataclass(frozen=True, eq=False)
class Processed:
    masses: Masses
    spectrum: Spectrum
    noise: NoiseProfile
    threshold_snr: float
    warnings: tuple[str, ...]

    @property
    def peaks(self) -> PeakList:
        return self.masses.peaks


def process(
    transient: Transient, settings: ProcessingSettings | None = None, calibrants: Calibrants | None = None
) -> Processed:
    """Transform, measure the noise, pick and label the peaks, and give them masses.

    >>> time_s = np.arange(4096) / 1e6
    >>> peaks = process(Transient(0.5 * np.cos(2 * np.pi * 123_456.789 * time_s), 1e6)).peaks
    >>> peaks.frequency_hz.round(3).tolist(), peaks.amplitude.round(6).tolist()
    ([123456.789], [0.5])
    """
    settings = settings or ProcessingSettings()
    low_hz, high_hz = checked_band_hz(settings, transient)
    require_mass_law(transient, settings, calibrants)
    warnings = []

    spectrum = fourier_spectrum(transient, settings.window, max(settings.zero_fills, 1))
    noise = estimate_noise(spectrum)
    valley = valley_snr(spectrum, noise) if settings.threshold == "valley" else None
    threshold_snr = valley or settings.threshold_snr
    if settings.threshold == "valley" and valley is None:
        warnings.append(f"The log-intensity histogram has no valley, so the threshold is {threshold_snr:g} sigma.")
    peaks = find_peaks(spectrum, threshold_snr, noise)

    masses = give_masses(peaks, transient, settings, calibrants, (low_hz, high_hz))
    warnings.extend(masses.warnings)
    if len(masses.peaks) == 0:
        warnings.append(f"No peak from {low_hz:g} to {high_hz:g} Hz reaches {threshold_snr:.3g} times the noise.")
    return Processed(masses, spectrum, noise, threshold_snr, tuple(warnings))


def checked_band_hz(settings: ProcessingSettings, transient: Transient) -> tuple[float, float]:
    """The band of the settings, or else of the transient, cut to the spectrum."""
    sample_rate_hz = transient.sample_rate_hz
    low_hz, high_hz = settings.band_hz or transient.ion_band_hz or (0.0, np.inf)
    if not 0 <= low_hz < min(high_hz, sample_rate_hz / 2):
        raise InputError(
            f"The band from {low_hz:g} to {high_hz:g} Hz is not a rising range in the spectrum, which runs from 0 to "
            f"{sample_rate_hz / 2:g} Hz."
        )
    return low_hz, min(high_hz, sample_rate_hz / 2)
