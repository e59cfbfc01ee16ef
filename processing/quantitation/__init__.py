"""Abundances: from the heights and areas of peaks, and from fits of known ions."""
