"""Abundances: from the heights and areas of peaks, and from fits of known ions."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from processing.quantitation.corrections import (
        advise_processing,
        correct_between_bins,
        correct_for_decay,
        sensitivity_factors,
    )
    from processing.quantitation.heights import measure_areas, measure_heights
    from processing.quantitation.known_ions import Abundances, Quantifier, QuantifySettings, quantify

__all__ = [
    "Abundances",
    "Quantifier",
    "QuantifySettings",
    "advise_processing",
    "correct_between_bins",
    "correct_for_decay",
    "measure_areas",
    "measure_heights",
    "quantify",
    "sensitivity_factors",
]

__getattr__ = lazy_exports(__name__, "heights", "corrections", "known_ions")
