"""What the spacing of homologues says of a list that no formula fits."""

import numpy as np

from processing.calibration.readings import CH2_DA, Readings

_TALLEST = 1500
_STRETCHES = 8
_WIDEST_PPM = 1500.0
_STEP_PPM = 30.0
_FEWEST_PAIRS = 12
_TIMES_CHANCE = 8.0
_NOTABLE_PPM = 60.0


def spacing_note(readings: Readings) -> str:
    """Homologues are one CH₂ apart whatever their formula, so their spacing shows how the mass scale is stretched."""
    mz = np.sort(readings.mz[np.argsort(-readings.abundance)[:_TALLEST]])
    stretch_ppm = 1e6 * ((mz - mz[:, np.newaxis]) / CH2_DA - 1)
    lower, upper = np.nonzero(np.abs(stretch_ppm) < _WIDEST_PPM)
    edges = np.arange(-_WIDEST_PPM, _WIDEST_PPM + 1, _STEP_PPM)
    found = []
    for pairs in np.array_split(stretch_ppm[lower, upper], _STRETCHES):
        counts = np.histogram(pairs, edges)[0]
        if counts.max() >= max(_FEWEST_PAIRS, _TIMES_CHANCE * counts.mean()):
            found.append(edges[counts.argmax()] + _STEP_PPM / 2)
    if not found:
        return "They show no homologous series either."
    if np.abs(found).max() < _NOTABLE_PPM:
        return "They do form homologous series."
    return f"The spacing of their homologues is up to {np.abs(found).max():,.0f} ppm off, so the mass scale is far out."
