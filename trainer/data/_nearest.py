"""Which point of a log, in order of time, speaks for a moment."""

import numpy as np

from edge.arrays import Floats, Ints


def nearest(points_s: Floats, times_s: Floats, reach_s: float = np.inf) -> Ints:
    """The position of the point nearest to each time, or -1 if none is within reach."""
    if not len(points_s):
        return np.full(len(times_s), -1)
    found = np.searchsorted((points_s[:-1] + points_s[1:]) / 2, times_s)
    return np.where(np.abs(points_s[found] - times_s) <= reach_s, found, -1)
