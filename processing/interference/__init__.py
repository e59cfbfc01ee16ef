"""How neighbouring lines move the top of a peak, and what to do about it (Tolmachev et al. 2002)."""
