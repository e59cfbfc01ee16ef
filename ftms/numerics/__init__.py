"""Numerical kernels that know nothing of ions."""
