"""Traps: how they hold ions, and what their electrodes pick up."""
