"""A discrete-event model of a PXIe digitizer chain, in virtual time."""
