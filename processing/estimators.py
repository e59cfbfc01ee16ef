"""Each method that the settings can choose, from a transient to peaks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ftms.peaks import PeakList
from ftms.spectrum import Profile, Spectrum
from ftms.transient import Transient
from processing.fdm.invert import fdm_lines
from processing.fitting.fit import fit_lines
from processing.fourier.transform import FEWEST_SAMPLES, fourier_spectrum
from processing.interference.correction import account_for_interference
from processing.noise import NoiseProfile, estimate_noise
from processing.peaks.pick import find_peaks, valley_snr
from processing.phasing.absorption import absorption_spectrum
from processing.phasing.blind import Phasing, check_phase_function, find_phase_function
from processing.phasing.double import double_phase_spectrum
from processing.phasing.magnitudes import Magnitudes
from processing.quantitation.heights import with_height_method
from processing.settings import ProcessingSettings
from processing.xft.correlate import xft_spectrum
from processing.xft.response import Response


@dataclass(frozen=True, eq=False)
class Estimate:
    peaks: PeakList
    spectrum: Spectrum
    noise: NoiseProfile
    threshold_snr: float
    mode: str = "magnitude"
    profile: Profile | None = None
    phasing: Phasing | None = None
    response: Response | None = None
    warnings: tuple[str, ...] = ()


def estimate(transient: Transient, settings: ProcessingSettings, band_hz: tuple[float, float]) -> Estimate:
    """Only FDM keeps to the band. The others also find the peaks outside, which calibration may need."""
    count = len(transient.samples)
    transient = transient if settings.method not in ("fit", "fdm") else _without_padding(transient)
    spectrum = fourier_spectrum(transient, settings.window, max(settings.zero_fills, 1))
    noise = estimate_noise(spectrum)
    valley = valley_snr(spectrum, noise) if settings.threshold == "valley" else None
    start = Estimate(PeakList(np.empty(0), np.empty(0)), spectrum, noise, valley or settings.threshold_snr)
    if padding := count - len(transient.samples):
        start = _warned(start, f"The last {padding:,} samples are all alike, and were left out as padding.")
    if settings.threshold == "valley" and valley is None:
        warning = f"The log-intensity histogram has no valley, so the threshold is {start.threshold_snr:g} sigma."
        start = _warned(start, warning)
    return _METHODS[settings.method](transient, settings, band_hz, start)


def _without_padding(transient: Transient) -> Transient:
    """No sum of damped sinusoids stops dead."""
    samples = transient.samples
    padding = int(np.argmax(samples[::-1] != samples[-1]))
    is_padded = padding >= FEWEST_SAMPLES and len(samples) - padding >= FEWEST_SAMPLES
    return replace(transient, samples=samples[:-padding]) if is_padded else transient


def _fourier(transient: Transient, settings: ProcessingSettings, _: tuple[float, float], start: Estimate) -> Estimate:
    if settings.mode != "magnitude":
        start, magnitudes = _phased(transient, settings, start)
        if start.phasing and start.phasing.function:
            return _absorption(transient, settings, start, magnitudes)
    peaks = account_for_interference(
        find_peaks(start.spectrum, start.threshold_snr, start.noise), start.spectrum, settings
    )
    return replace(start, peaks=with_height_method(peaks, start.spectrum, settings, settings.zero_fills))


def _phased(transient: Transient, settings: ProcessingSettings, start: Estimate) -> tuple[Estimate, Magnitudes]:
    magnitudes = Magnitudes.measure(transient, start.threshold_snr, start.spectrum)
    if settings.phase_function:
        phasing = check_phase_function(settings.phase_function, transient, magnitudes.peaks)
    else:
        phasing = find_phase_function(transient, magnitudes.peaks, settings.sweep_rate_hz_per_s)
    if phasing.function is None:
        return _warned(replace(start, phasing=phasing), f"{phasing.warnings[0]} Magnitude mode is used."), magnitudes
    return _warned(replace(start, phasing=phasing, mode=settings.mode), *phasing.warnings), magnitudes


def _absorption(
    transient: Transient, settings: ProcessingSettings, start: Estimate, magnitudes: Magnitudes
) -> Estimate:
    assert start.phasing
    assert start.phasing.function
    function, window, threshold_snr = start.phasing.function, settings.window, start.threshold_snr
    if settings.mode == "double-phase":
        spacing_hz, spacing_mz = settings.spacing_hz, settings.spacing_mz
        found = double_phase_spectrum(
            transient,
            function,
            window,
            spacing_hz=spacing_hz,
            spacing_mz=spacing_mz,
            threshold_snr=threshold_snr,
            magnitudes=magnitudes,
        )
        peaks = found.peaks
        if single := int(peaks.has_flag("single-phase").sum()):
            start = _warned(
                start,
                f"{single:,} of {len(peaks):,} peaks stay in absorption mode, flagged 'single-phase': they do not have "
                "the spacing, or the record is shorter than one beat.",
            )
    else:
        found = absorption_spectrum(
            transient,
            function,
            window,
            rise=settings.window_rise,
            zero_fills=settings.zero_fills,
            correct_baseline=settings.correct_baseline,
            threshold_snr=threshold_snr,
            magnitudes=magnitudes,
        )
        peaks, is_phased = found.peaks, ~found.peaks.has_flag("unphased")
        if settings.window_rise == 0 and is_phased.any():
            delay_s = 0.0 if settings.correct_baseline else float(np.median(function.group_delay_s(peaks.frequency_hz)))
            peaks = account_for_interference(peaks[is_phased], start.spectrum, settings, delay_s).merged(
                peaks[~is_phased]
            )
    return replace(start, peaks=peaks, noise=found.noise, profile=found.profile)


def _fit(transient: Transient, settings: ProcessingSettings, _: tuple[float, float], start: Estimate) -> Estimate:
    if settings.mode == "absorption":
        start = _phased(transient, settings, start)[0]
    function = start.phasing.function if start.phasing else None
    fit = fit_lines(
        transient,
        threshold_snr=start.threshold_snr,
        decay=settings.fit_decay,
        known_hz=settings.known_hz,
        known_phase_rad=function and (lambda frequency_hz: function(frequency_hz) + function.drift_rad),
        phase_scatter_rad=function.scatter_rad if function else 0.0,
        harmonics=settings.harmonics,
        misfit=settings.misfit,
        spectrum=start.spectrum,
    )
    return _warned(replace(start, peaks=fit.peaks, noise=fit.noise), *fit.warnings)


def _fdm(transient: Transient, settings: ProcessingSettings, band_hz: tuple[float, float], start: Estimate) -> Estimate:
    found = fdm_lines(
        transient, band_hz, basis_size=settings.basis_size, threshold_snr=start.threshold_snr, spectrum=start.spectrum
    )
    return _warned(
        replace(start, peaks=found.peaks, noise=found.noise, threshold_snr=found.threshold_snr), *found.warnings
    )


def _xft(transient: Transient, settings: ProcessingSettings, _: tuple[float, float], start: Estimate) -> Estimate:
    found = xft_spectrum(
        transient, settings.response, settings.window, sharpen=settings.sharpen, threshold_snr=start.threshold_snr
    )
    return _warned(replace(start, peaks=found.peaks, profile=found.profile, response=found.response), *found.warnings)


def _warned(so_far: Estimate, *warnings: str) -> Estimate:
    return replace(so_far, warnings=so_far.warnings + warnings)


_METHODS: dict[str, Callable[[Transient, ProcessingSettings, tuple[float, float], Estimate], Estimate]] = {
    "ft": _fourier,
    "fit": _fit,
    "fdm": _fdm,
    "xft": _xft,
}
