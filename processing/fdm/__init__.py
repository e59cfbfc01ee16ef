"""Filter diagonalization (Wall and Neuhauser 1995; Mandelshtam and Taylor 1997)."""
