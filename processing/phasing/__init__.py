"""Absorption mode: the phase that ions start with, and the narrower peaks that knowing it gives."""
