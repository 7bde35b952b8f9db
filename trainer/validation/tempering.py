"""How much confidence a decoder has earned by predicting later reports."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from edge.arrays import Bools, Floats
from trainer.validation.splits import FORWARD_LEAD_DAYS

LEAST_SPREAD = 0.02  # of the log odds: a decoder with no evidence says about 0.5, but still ranks
_MOST_SPREAD = 8.0
_DOUBT = 2.0  # evidence counts from this squared z
_N_STRETCHES = 10
_LEAST_CLASS_ROWS = 3


def tempered_slope(scores: Floats, high: Bools, days: Floats, most: float = np.inf) -> float:
    """The factor, at most `most`, that turns forward `scores` into log odds, with both classes weighing the same.

    It is the logistic slope through the origin, shrunk by how much that varies between stretches of time.
    0 where there is no evidence.
    """
    size = float(np.sqrt(np.mean(scores**2))) if len(scores) else 0.0
    if min(high.sum(), (~high).sum()) < _LEAST_CLASS_ROWS or not size:
        return 0.0
    margins = np.where(high, scores, -scores) / size
    pull = margins / np.where(high, high.sum(), (~high).sum())
    stretch = np.searchsorted(np.quantile(days, np.arange(1, _N_STRETCHES) / _N_STRETCHES), days)
    sums = np.bincount(stretch, pull, _N_STRETCHES)
    if sums.sum() <= 0:
        return 0.0
    trust = 1 - _DOUBT * _N_STRETCHES * sums.var(ddof=1) / sums.sum() ** 2

    def gradient(slope: float) -> float:
        return float(pull @ expit(-slope * margins))

    best = _MOST_SPREAD if gradient(_MOST_SPREAD) >= 0 else brentq(gradient, 0, _MOST_SPREAD)
    return float(min(max(trust, 0) * best / size, most))


def slopes_so_far(scores: Floats, high: Bools, days: Floats, at_days: Floats, most: float) -> Floats:
    """For each of `at_days`, in order, the slope that the evidence old enough by then would have given."""
    slopes = np.zeros(len(at_days))
    for run in np.array_split(np.arange(len(at_days)), min(20, max(len(at_days), 1))):
        if len(run):
            older = days <= at_days[run[0]] - FORWARD_LEAD_DAYS
            slopes[run] = tempered_slope(scores[older], high[older], days[older], most)
    return slopes


def balanced_mean(values: Floats, high: Bools) -> float:
    """The mean with both classes weighing the same; NaN if one is missing."""
    return float(values[high].mean() + values[~high].mean()) / 2 if high.any() and not high.all() else np.nan
