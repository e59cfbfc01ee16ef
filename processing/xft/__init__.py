"""The Fourier transform with an extended basis (Kozhinov 2015, section 5.2.3)."""
