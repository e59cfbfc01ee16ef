"""Bruker `.d` folders."""
