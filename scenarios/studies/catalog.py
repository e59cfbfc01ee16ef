"""Which studies there are. Listing them imports none."""

from typing import NamedTuple


class Study(NamedTuple):
    source: str
    title: str


_KOZHINOV = "Kozhinov (2015)"

STUDIES = {
    "sidebands": Study(_KOZHINOV, "Harmonics and magnetron sidebands"),
    "four-x": Study(_KOZHINOV, "Detection at four times the frequency"),
    "nadel": Study(_KOZHINOV, "Narrow detection blades, and the resolving power of their harmonics"),
    "cyclotron-frequency": Study(_KOZHINOV, "A signal at the unperturbed cyclotron frequency"),
    "streaming": Study(_KOZHINOV, "Streaming long records from the digitizer"),
    "first-point-jitter": Study(_KOZHINOV, "Phases split by the jitter of the first sample"),
    "discreteness": Study(_KOZHINOV, "Errors from the discreteness of the spectrum"),
    "noise-threshold": Study(_KOZHINOV, "The noise threshold from the histogram of log intensity"),
    "absorption": Study(_KOZHINOV, "Absorption mode"),
    "double-phase": Study(_KOZHINOV, "Double phase correction"),
    "xft": Study(_KOZHINOV, "The Fourier transform with an extended basis"),
    "least-squares": Study(_KOZHINOV, "Least-squares fitting against the Fourier transform"),
    "tmt": Study(_KOZHINOV, "TMT reporter ions from short records"),
    "fdm": Study(_KOZHINOV, "Filter diagonalization"),
    "fine-structure": Study(_KOZHINOV, "Isotopic fine structure"),
    "iterative-calibration": Study(_KOZHINOV, "Iterative recalibration"),
    "interference": Study("Tolmachev et al. (2002)", "Frequency shifts from neighbouring peaks"),
    "quantitation": Study("Goodner et al. (1998)", "Abundances from peak heights and areas"),
    "intensity-calibration": Study("Smith et al. (2003)", "Calibration with an intensity term"),
    "walking-calibration": Study("Savory et al. (2011)", "Walking calibration"),
}
