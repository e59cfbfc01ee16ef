"""Evaluating, comparing and improving cell designs."""
