"""From samples to a spectrum."""
