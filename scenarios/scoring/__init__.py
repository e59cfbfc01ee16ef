"""Comparing peaks with the truth. This is the only code that sees both."""
