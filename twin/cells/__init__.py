"""Cell designs: their electrodes and their shapes."""
