"""The one z-score, for the models and for the tests that judge them."""

import numpy as np

from edge.arrays import Floats


def standardised(x: Floats) -> Floats:
    """Z-scores over all rows; a constant column becomes zeros."""
    sd = x.std(axis=0)
    return (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, sd, np.inf)
