"""The old names, until `processing` exports `calibrate` and `Calibration` from their own modules."""

from processing.calibration.known import calibrate as refit_two_terms
from processing.calibration.result import Calibration

__all__ = ["Calibration", "refit_two_terms"]
