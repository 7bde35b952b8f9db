"""The median, for loops that take thousands of them."""

import numpy as np

from edge.arrays import Floats


def median(values: Floats, axis: int = 0) -> Floats:
    """As `np.median`, but about three times as quick, since NumPy's sort is vectorised."""
    if not values.size:
        return np.median(values, axis)
    ordered = np.moveaxis(values, axis, -1).copy()
    ordered.sort()
    n_values = ordered.shape[-1]
    middle = (ordered[..., (n_values - 1) // 2] + ordered[..., n_values // 2]) / 2
    return np.where(np.isnan(ordered[..., -1]), np.nan, middle)
