"""Calibration by temperature scaling, fitted to forward scores: how sure a decoder may be of later reports."""

import numpy as np
from scipy.special import expit

from edge.arrays import Bools, Floats
from trainer.validation.splits import FORWARD_LEAD_DAYS

LEAST_SPREAD = 0.02  # of the log odds: a decoder with no evidence says about 0.5, but still ranks
_MOST_SPREAD = 8.0  # of the log odds. With separable classes the likelihood has no maximum
_SPREAD_TOLERANCE = 1e-13
_LEAST_Z_SQUARED = 2.0  # AIC's price for one parameter: weaker evidence gives a slope of 0
_N_CLUSTERS = 10  # of consecutive rows: each outlasts the autocorrelation, yet enough remain for a variance
_LEAST_CLASS_ROWS = 3


def tempered_slope(scores: Floats, high: Bools, days: Floats, most: float = np.inf) -> float:
    """The factor, at most `most`, that turns forward `scores` into log odds, with both classes weighing the same.

    It is the maximum-likelihood logistic slope through the origin, times the positive-part shrinkage factor
    max(1 - 2 / z^2, 0). z is the score test of a slope of 0, with a cluster-robust variance over stretches of time.
    """
    rms = float(np.sqrt(np.mean(scores**2))) if len(scores) else 0.0
    if min(high.sum(), (~high).sum()) < _LEAST_CLASS_ROWS or not rms:
        return 0.0
    margins = np.where(high, scores, -scores) / rms
    weighted = margins / np.where(high, high.sum(), (~high).sum())
    cluster = np.searchsorted(np.quantile(days, np.arange(1, _N_CLUSTERS) / _N_CLUSTERS), days)
    sums = np.bincount(cluster, weighted, _N_CLUSTERS)
    if sums.sum() <= 0:
        return 0.0
    shrinkage = 1 - _LEAST_Z_SQUARED * _N_CLUSTERS * sums.var(ddof=1) / sums.sum() ** 2
    least, best = 0.0, _MOST_SPREAD
    while best - least > _SPREAD_TOLERANCE:  # bisection, as the likelihood's gradient only falls
        middle = (least + best) / 2
        least, best = (middle, best) if weighted @ expit(-middle * margins) >= 0 else (least, middle)
    return float(min(max(shrinkage, 0) * best / rms, most))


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
