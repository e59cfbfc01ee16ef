"""mzML: profile and centroid spectra."""
