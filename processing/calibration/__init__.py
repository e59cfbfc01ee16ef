"""From frequencies to masses."""
