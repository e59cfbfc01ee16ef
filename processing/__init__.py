"""From records to peaks and masses. It treats simulated and real records alike, and never sees the truth."""

from processing.averaging import average_scans
from processing.calibration.two_term import Calibration, refit_two_terms
from processing.fourier.transform import fourier_spectrum
from processing.noise import NoiseProfile, estimate_noise, sigma_from_log_mode, valley_threshold
from processing.peaks.pick import find_peaks
from processing.pipeline import Processed, ProcessingSettings, process

__all__ = [
    "Calibration",
    "NoiseProfile",
    "Processed",
    "ProcessingSettings",
    "average_scans",
    "estimate_noise",
    "find_peaks",
    "fourier_spectrum",
    "process",
    "refit_two_terms",
    "sigma_from_log_mode",
    "valley_threshold",
]
