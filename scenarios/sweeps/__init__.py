"""A scenario run over a grid of its keys, with repeats, on local processes or a Dask cluster."""
