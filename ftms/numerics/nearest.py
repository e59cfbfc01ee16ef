"""Nearest neighbours on a line."""

import numpy as np

from ftms.arrays import Floats, Integers


def nearest_rows(values: Floats, ordered: Floats) -> Integers:
    """The row of `ordered`, which must not be empty, that is nearest to each value."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)


def distance_to_nearest(values: Floats, ordered: Floats) -> Floats:
    """
    >>> distance_to_nearest(np.array([0.0, 4.0]), np.array([1.0, 2.0, 7.0])).tolist()
    [1.0, 2.0]
    """
    return (
        np.abs(ordered[nearest_rows(values, ordered)] - values) if len(ordered) else np.full(np.shape(values), np.inf)
    )
