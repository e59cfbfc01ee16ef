"""Peaks from spectra that another program has already transformed."""
