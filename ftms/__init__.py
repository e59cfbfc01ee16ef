"""What the twin, the hardware model and the processing share: types, mass laws, chemistry and file formats."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from ftms.errors import FtmsError, InputError
    from ftms.lines import Lines
    from ftms.mass_laws import FranclLaw, LedfordLaw, MassLaw, OrbitrapLaw
    from ftms.mass_spectrum import MassSpectrum
    from ftms.numerics.synthesis import synthesize
    from ftms.peaks import Estimator, PeakList
    from ftms.signal_source import RecordedSource, SampleClock, SignalSource
    from ftms.spectrum import Profile, Spectrum
    from ftms.transient import Recording, Transient

__all__ = [
    "Estimator",
    "FranclLaw",
    "FtmsError",
    "InputError",
    "LedfordLaw",
    "Lines",
    "MassLaw",
    "MassSpectrum",
    "OrbitrapLaw",
    "PeakList",
    "Profile",
    "RecordedSource",
    "Recording",
    "SampleClock",
    "SignalSource",
    "Spectrum",
    "Transient",
    "synthesize",
]

__getattr__ = lazy_exports(
    __name__,
    "errors",
    "mass_laws",
    "lines",
    "transient",
    "peaks",
    "spectrum",
    "mass_spectrum",
    "signal_source",
    "numerics.synthesis",
)
