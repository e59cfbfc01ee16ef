"""Filter diagonalization (Wall and Neuhauser 1995; Mandelshtam and Taylor 1997)."""

from processing.fdm.invert import Inversion, fdm_lines, line_profile

__all__ = ["Inversion", "fdm_lines", "line_profile"]
