"""The electric fields of a cell: trapping, excitation, and pickup by reciprocity."""
