"""Surrogate data for the null hypotheses."""

import numpy as np

from edge.arrays import Floats, Ints


def shuffled(ratings: Floats, n_shuffles: int, seed: int) -> Floats:
    """The paper's null: ratings in random order, (shuffles, rows). It destroys their structure in time."""
    return np.random.default_rng(seed).permuted(np.tile(ratings, (n_shuffles, 1)), axis=1)


def shifts(n_rows: int, most: int, seed: int) -> Ints:
    """Up to `most` distinct circular shifts, in random order.

    Small shifts stay in: leaving them out would favour the unshifted data wherever both series are slow.
    """
    return np.random.default_rng(seed).permutation(np.arange(1, n_rows))[:most]


def shifted(ratings: Floats, most: int, seed: int) -> Floats:
    """Ratings rotated in time, (shifts, rows), which keeps their own structure."""
    return ratings[(np.arange(len(ratings)) - shifts(len(ratings), most, seed)[:, None]) % len(ratings)]
