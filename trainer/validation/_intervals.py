"""Confidence intervals for an AUC or a share, from independent or autocorrelated rows.

Each is a score interval. For an AUC, it holds every AUC theta with |observed - theta| <= t * sqrt(K(theta) * V(theta)).

V is the variance for independent rows (method 5 of Newcombe 2006, Stat Med 25:559). Unlike a bootstrap's, it does not
vanish for a small sample with no mistakes.

K is Bartlett's variance inflation for the correlation of two series, 1 + 2 sum_k (1 - k/n) rho_class(k) rho_score(k),
and t has n / K degrees of freedom (as in Pyper and Peterman 1998). The AUC is linear in that correlation, of the class
with the score's rank. rho_score is taken after the class difference that theta implies is removed from the ranks. So
at theta = 0.5 all that the two series share may be luck, and near the observed AUC only the slow noise counts.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import stdtrit

from edge.arrays import Bools, Floats
from trainer.validation._figures import Interval
from trainer.validation._ranks import midranks, placements

_AUCS = np.linspace(0, 1, 2001)  # the hypotheses that are tested
_Z = 1.96
# Lags are summed to this multiple of the later of the two first zero crossings. Centring a slow series makes it cross
# early, so once is too short. All lags would treat an alternating design as a single cycle of an oscillation.
_LAG_REACH = 2
# Added to K for the upper limit of a model that is still learning. A forward fold has 65% of the rows on average, and
# the deployed model all of them: with 24 features and 137 reports, its AUC on later data is about 0.04 higher.
_HEADROOM = 1.0


def independent_interval(auc: float, n_high: int, n_low: int) -> Interval:
    """The 95% interval for rows that are independent, such as subjects."""
    return _limits(_AUCS, np.abs(auc - _AUCS) <= _Z * np.sqrt(_newcombe_variance(n_high, n_low)), auc)


def serial_interval(scores: Floats, high: Bools, minus: Floats | None = None, learning: bool = False) -> Interval:
    """The 95% interval for rows in time order, with both classes and no NaN. See `metrics.auc_interval`."""
    n_rows, n_high = len(high), int(high.sum())
    ranks = midranks(scores) / n_rows
    if minus is None:
        thetas, chance, variance = _AUCS, 0.5, _newcombe_variance(n_high, n_rows - n_high)
    else:
        ranks -= midranks(minus) / n_rows
        thetas, chance, variance = 2 * _AUCS - 1, 0.0, np.array(_delong_variance(scores, minus, high))
    observed = chance + float(ranks[high].mean() - ranks[~high].mean())
    inflation = _inflation(ranks, high, thetas - chance)
    quantile = stdtrit(np.maximum(np.round(n_rows / inflation), 1), 0.975)
    headroom = _HEADROOM * learning * (thetas > observed)
    return _limits(thetas, np.abs(observed - thetas) <= quantile * np.sqrt((inflation + headroom) * variance), observed)


def share_interval(share: float, by_unit: Floats) -> Interval:
    """Wilson's 95% interval for a share, given each unit's own in time order. NaN if there are none.

    A unit counts as one trial however long it is, and as less if neighbours are alike (Bartlett, for an AR(1)).
    """
    if not len(by_unit):
        return np.nan, np.nan
    centred, alike = by_unit - by_unit.mean(), 0.0
    if np.ptp(by_unit) > 1e-9:
        lag_one = centred[1:] @ centred[:-1] / (centred @ centred)
        alike = max(lag_one + (1 + 4 * lag_one) / len(by_unit), 0)  # less its bias in a short series
    n_trials = max(len(by_unit) * (1 - alike) / (1 + alike), 1)
    return _limits(_AUCS, np.abs(share - _AUCS) <= _Z * np.sqrt(_AUCS * (1 - _AUCS) / n_trials), share)


def _limits(thetas: Floats, accepted: Bools, observed: float) -> Interval:
    inside = np.append(thetas[accepted], observed)
    return float(inside.min()), float(inside.max())


def _newcombe_variance(n_high: int, n_low: int) -> Floats:
    """At each of `_AUCS`: Hanley and McNeil's variance, with both class sizes in the numerator set to their mean."""
    theta = _AUCS
    shared = ((n_high + n_low) / 2 - 1) * ((1 - theta) / (2 - theta) + theta / (1 + theta))
    return theta * (1 - theta) * (1 + shared) / (n_high * n_low)


def _delong_variance(first: Floats, second: Floats, high: Bools) -> float:
    """Of the difference between two AUCs on the same rows (DeLong et al. 1988, Biometrics 44:837)."""
    gains = placements(first, high) - placements(second, high)
    return float(sum(gains[members].var() / max(members.sum() - 1, 1) for members in (high, ~high)))


def _inflation(ranks: Floats, high: Bools, differences: Floats) -> Floats:
    """K, at least 1, for each hypothesised difference between the classes' mean ranks."""
    n_rows = len(high)
    n_fft = next_fast_len(2 * n_rows)  # padded, so that the covariances are not circular
    of_rank, of_class = rfft([ranks - ranks.mean(), high - high.mean()], n_fft)
    spectra = [np.abs(of_rank) ** 2, (of_rank * of_class.conj()).real, np.abs(of_class) ** 2]
    covariances = irfft(spectra, n_fft)[:, :n_rows]  # (rank, cross, class) by lag
    rank_cov, _, class_cov = covariances
    n_lags = min(_LAG_REACH * int(np.argmax([rank_cov <= 0, class_cov <= 0], axis=1).max()) + 1, n_rows)
    # Each sample covariance already carries a factor of 1 - k/n, and the formula has only one.
    weights = np.append(1, 2 / (1 - np.arange(1, n_lags) / n_rows)) * class_cov[:n_lags] / class_cov[0]
    # The autocovariance of rank - difference * class is a quadratic in the difference.
    terms = np.column_stack([np.ones_like(differences), -2 * differences, differences**2])
    summed, at_zero = terms @ (covariances[:, :n_lags] @ weights), terms @ covariances[:, 0]
    return np.maximum(summed / np.maximum(at_zero, 1e-12), 1)
