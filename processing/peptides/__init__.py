"""From peaks to peptides: isotope envelopes, digests and the ranking of candidates."""
