"""From the frequencies of peaks to their masses."""

from dataclasses import dataclass

from pydantic import Field

from ftms.errors import InputError
from ftms.formats.calibrants import Calibrants
from ftms.mass_laws import MassLaw
from ftms.peaks import PeakList
from ftms.settings import Settings
from ftms.transient import Transient
from processing.calibration.two_term import DEFAULT_SEARCH_PPM, Calibration, refit_two_terms


class MassSettings(Settings):
    calibrant_search_ppm: float = Field(DEFAULT_SEARCH_PPM, gt=0, le=10_000)
    """How far from its stored mass a calibrant's peak may be."""


@dataclass(frozen=True, eq=False)
class Masses:
    """`mass_law` is the one that gave the peaks their m/z: the refitted one, if there is a `calibration`."""

    peaks: PeakList
    mass_law: MassLaw | None
    calibration: Calibration | None = None
    warnings: tuple[str, ...] = ()


def require_mass_law(transient: Transient, settings: MassSettings, calibrants: Calibrants | None) -> None:
    """Refuse, before any work is done, what `give_masses` could not do."""
    if transient.mass_law is None and calibrants is not None:
        raise InputError("Calibrants can be found only under a rough mass law, and this has none. Give --field-tesla.")


def give_masses(
    peaks: PeakList,
    transient: Transient,
    settings: MassSettings,
    calibrants: Calibrants | None,
    band_hz: tuple[float, float],
) -> Masses:
    """Calibrate on all the peaks, and keep those in the band."""
    law = transient.mass_law
    kept = peaks[(peaks.frequency_hz >= band_hz[0]) & (peaks.frequency_hz <= band_hz[1])]
    if law is None:
        warning = "The input has no mass law, so m/z is left empty. For an ICR cell, give --field-tesla."
        return Masses(kept, None, warnings=(warning,))
    if calibrants is None:
        return Masses(kept, law)
    calibration = refit_two_terms(peaks, calibrants, law, transient.polarity, settings.calibrant_search_ppm)
    return Masses(kept.with_mass_law(calibration.law), calibration.law, calibration, tuple(calibration.warnings))
