"""Fitted amplitudes against the truth of each scan, by S/N."""

import math
from typing import Any

import numpy as np
from scipy.special import erf

from ftms.arrays import Floats
from processing.quantitation.known_ions import Abundances

TOLERANCE = 0.1

_SNR_EDGES = np.array([0, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, np.inf])
_LEAST_SNR = 1.0


class AbundanceScore:
    """The bound is Cramér and Rao's for a line of which all but the amplitude is known: a standard error of σ."""

    def __init__(self) -> None:
        self._sums = np.zeros((6, len(_SNR_EDGES) - 1))

    def add(self, found: Abundances, true_amplitude: Floats) -> None:
        """Ions that are not there, with a true S/N below 1, have no relative error and are left out."""
        with np.errstate(divide="ignore", invalid="ignore"):
            snr = true_amplitude * found.snr / found.amplitude
        is_there = snr >= _LEAST_SNR
        snr, true, miss = snr[is_there], true_amplitude[is_there], (found.amplitude - true_amplitude)[is_there]
        terms = (
            np.ones(len(snr)),
            np.abs(miss) <= TOLERANCE * true,
            erf(TOLERANCE * snr / math.sqrt(2)),
            (miss / true) ** 2,
            snr**-2.0,
            (miss / found.amplitude_error[is_there]) ** 2,
        )
        place = np.searchsorted(_SNR_EDGES, snr.clip(max=1e300), "right") - 1
        self._sums += [np.bincount(place, term, self._sums.shape[1]) for term in terms]

    def figures(self) -> dict[str, Any]:
        by_snr = [
            {"snr_from": _SNR_EDGES[place], "snr_to": _SNR_EDGES[place + 1], **_figures(self._sums[:, place])}
            for place in np.flatnonzero(self._sums[0])
        ]
        return {"simulated": True, **_figures(self._sums.sum(axis=1)), "by_snr": by_snr}


def _figures(sums: Floats) -> dict[str, float]:
    within, bound, squares, bound_squares, pulls = (sums[1:] / (sums[0] or math.nan)).tolist()
    return {
        "count": int(sums[0]),
        "within_10_percent": within,
        "within_10_percent_bound": bound,
        "error_rms_percent": 100 * math.sqrt(squares),
        "bound_rms_percent": 100 * math.sqrt(bound_squares),
        "error_over_stated_error": math.sqrt(pulls),
    }
