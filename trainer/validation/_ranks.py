"""Ranks. `scipy.stats` has them too, but importing it takes longer than validating a small decoder."""

import numpy as np
from numpy.typing import ArrayLike

from edge.arrays import Bools, Floats


def midranks(values: ArrayLike, axis: int = -1) -> Floats:
    """Ranks from 1 along an axis, ties sharing their mean. A series that holds a NaN has only NaN ranks."""
    series = np.moveaxis(np.asarray(values), axis, -1)
    order = np.argsort(series)
    ordered = np.take_along_axis(series, order, axis=-1)
    begins_tie = np.ones(series.shape, dtype=bool)
    begins_tie[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    starts = np.flatnonzero(begins_tie)
    lengths = np.diff(starts, append=series.size)
    means = starts % max(series.shape[-1], 1) + (lengths + 1) / 2
    ranks = np.empty(series.shape)
    np.put_along_axis(ranks, order, means.repeat(lengths).reshape(series.shape), axis=-1)
    ranks[np.isnan(series).any(axis=-1)] = np.nan
    return np.moveaxis(ranks, -1, axis)


def placements(scores: Floats, high: Bools) -> Floats:
    """For each row, the share of the other class that it is rightly ordered against. Their mean is the AUC."""
    below = midranks(scores)
    for members in (high, ~high):
        below[members] = (below[members] - midranks(scores[members])) / (~members).sum()
    return np.where(high, below, 1 - below)
