"""Estimators that users bring: finding them, running them apart, checking what they return, and comparing them."""
