"""From a spectrum to peaks."""
