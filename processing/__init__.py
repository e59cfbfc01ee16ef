"""From records to peaks and masses. It treats simulated and real records alike, and never sees the truth."""

from processing.averaging import average_scans
from processing.calibration.two_term import Calibration, refit_two_terms
from processing.fdm import fdm_lines, line_profile
from processing.fitting import fit_lines
from processing.fourier.transform import fourier_spectrum
from processing.noise import NoiseProfile, estimate_noise, sigma_from_log_mode, valley_threshold
from processing.peaks.pick import find_peaks
from processing.phasing import PhaseFunction, absorption_spectrum, double_phase_spectrum, find_phase_function
from processing.pipeline import Processed, process
from processing.settings import ProcessingSettings
from processing.tracking import track_lines
from processing.xft import Response, learn_response, xft_spectrum

__all__ = [
    "Calibration",
    "NoiseProfile",
    "PhaseFunction",
    "Processed",
    "ProcessingSettings",
    "Response",
    "absorption_spectrum",
    "average_scans",
    "double_phase_spectrum",
    "estimate_noise",
    "fdm_lines",
    "find_peaks",
    "find_phase_function",
    "fit_lines",
    "fourier_spectrum",
    "learn_response",
    "line_profile",
    "process",
    "refit_two_terms",
    "sigma_from_log_mode",
    "track_lines",
    "valley_threshold",
    "xft_spectrum",
]
