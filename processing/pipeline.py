"""From a transient to peaks and masses, in one call."""

from dataclasses import dataclass

from ftms.formats.calibrants import Calibrants
from ftms.peaks import PeakList
from ftms.spectrum import Profile, Spectrum
from ftms.transient import Transient
from processing.band import checked_band_hz
from processing.estimators import estimate
from processing.masses import Masses, give_masses, require_mass_law
from processing.noise import NoiseProfile
from processing.phasing import Phasing
from processing.settings import ProcessingSettings
from processing.xft import Response

__all__ = ["Processed", "ProcessingSettings", "process"]


@dataclass(frozen=True, eq=False)
class Processed:
    masses: Masses
    spectrum: Spectrum
    """The plain windowed transform, whatever the method."""
    noise: NoiseProfile
    threshold_snr: float
    warnings: tuple[str, ...]
    mode: str
    """The one that was used: "magnitude" if phasing failed."""
    phasing: Phasing | None
    response: Response | None
    _profile: Profile | None

    @property
    def peaks(self) -> PeakList:
        return self.masses.peaks

    def profile(self) -> Profile:
        """The spectrum that the peaks were read from; for fitting and FDM, the magnitude spectrum."""
        return self._profile or Profile(self.spectrum.magnitude(), self.spectrum.step_hz)


def process(
    transient: Transient, settings: ProcessingSettings | None = None, calibrants: Calibrants | None = None
) -> Processed:
    """Find and label the peaks by the chosen method, and give them masses.

    >>> import numpy as np
    >>> time_s = np.arange(4096) / 1e6
    >>> peaks = process(Transient(0.5 * np.cos(2 * np.pi * 123_456.789 * time_s), 1e6)).peaks
    >>> peaks.frequency_hz.round(3).tolist(), peaks.amplitude.round(6).tolist()
    ([123456.789], [0.5])
    """
    settings = settings or ProcessingSettings()
    low_hz, high_hz = checked_band_hz(transient, settings.band_hz)
    require_mass_law(transient, settings, calibrants)
    found = estimate(transient, settings, (low_hz, high_hz))
    masses = give_masses(found.peaks, transient, settings, calibrants, (low_hz, high_hz))
    warnings = found.warnings + masses.warnings
    if len(masses.peaks) == 0:
        warnings += (f"No peak from {low_hz:g} to {high_hz:g} Hz reaches {found.threshold_snr:.3g} times the noise.",)
    return Processed(
        masses,
        found.spectrum,
        found.noise,
        found.threshold_snr,
        warnings,
        found.mode,
        found.phasing,
        found.response,
        found.profile,
    )
