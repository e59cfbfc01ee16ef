"""The Fourier transform with an extended basis (Kozhinov 2015, section 5.2.3)."""

from processing.xft.correlate import Correlation, xft_spectrum
from processing.xft.response import Response, learn_response

__all__ = ["Correlation", "Response", "learn_response", "xft_spectrum"]
