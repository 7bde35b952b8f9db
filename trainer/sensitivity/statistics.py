"""Correlations and test-retest reliability, with the outlier rule of Furman et al. 2020."""

from typing import Any

import numpy as np
from scipy import integrate, stats

from edge.arrays import Bools, Floats

MIN_PAIRS = 4
_CAUCHY_SCALE = np.sqrt(0.5)


def pearson(a: Floats, b: Floats) -> Floats:
    """Along the last axis; NaN for a constant."""
    a, b = a - a.mean(axis=-1, keepdims=True), b - b.mean(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip((a * b).sum(axis=-1) / np.sqrt((a**2).sum(axis=-1) * (b**2).sum(axis=-1)), -1, 1)


def outliers(values: Floats, limit_sd: float, reference: Floats | None = None) -> Bools:
    """Values more than `limit_sd` from the mean of `reference`, which is themselves by default."""
    reference = values if reference is None else reference
    if not limit_sd or len(np.unique(reference)) <= 2:  # a rare class is no outlier
        return np.zeros(len(values), dtype=bool)
    return np.abs(values - reference.mean()) > limit_sd * reference.std(ddof=1)


def _partial(columns: Floats) -> tuple[float, float]:
    """r and p of the first two columns, with the others held fixed."""
    design = np.column_stack([np.ones(len(columns)), columns[:, 2:]])
    pair = columns[:, :2] - columns[:, :2].mean(axis=0)
    residuals = pair - design @ np.linalg.lstsq(design, pair)[0]
    freedom = len(columns) - np.linalg.matrix_rank(design) - 1
    if freedom < 1 or (residuals.var(axis=0) <= 1e-20 * (columns[:, :2] ** 2).mean(axis=0)).any():
        return np.nan, np.nan
    r = float(pearson(*residuals.T))
    return r, float(2 * stats.t.sf(abs(r) * np.sqrt(freedom / max(1 - r**2, 1e-300)), freedom))


def correlation(a: Floats, b: Floats, limit_sd: float, controls: tuple[Floats, ...] = ()) -> dict[str, Any]:
    """Pearson's and Spearman's, over the subjects who have every value and are no outlier in `a` or `b`."""
    columns = np.column_stack([a, b, *controls])
    columns = columns[~np.isnan(columns).any(axis=1)]
    odd = outliers(columns[:, 0], limit_sd) | outliers(columns[:, 1], limit_sd)
    columns = columns[~odd]
    figures = [np.nan] * 4
    if len(columns) >= MIN_PAIRS:
        figures = [*_partial(columns), *_partial(stats.rankdata(columns, axis=0))]
    names = "pearson", "pearson_p", "spearman", "spearman_p"
    return {"n": len(columns), "n_outliers": int(odd.sum()), **dict(zip(names, figures, strict=True))}


def icc(first: Floats, second: Floats) -> float:
    """ICC(2,1): absolute agreement of single measurements (Shrout and Fleiss 1979)."""
    n, difference = len(first), second - first
    subjects, error, visits = (
        (first + second).var(ddof=1) / 2,
        difference.var(ddof=1) / 2,
        n * difference.mean() ** 2 / 2,
    )
    return float((subjects - error) / (subjects + error + 2 * (visits - error) / n))


def bayes_factor(t: float, n: int) -> float:
    """For a difference against none, in a paired t-test, with a Cauchy prior of scale 0.707 (Rouder et al. 2009)."""

    def log_likelihood(g: Floats | float) -> Floats:
        spread = 1 + n * g * _CAUCHY_SCALE**2
        return -0.5 * np.log(spread) - n / 2 * np.log1p(t**2 / (spread * (n - 1)))

    log_g = np.linspace(-12, 40, 4000)
    log_terms = (
        log_likelihood(np.exp(log_g)) - log_likelihood(0.0) + stats.invgamma.logpdf(np.exp(log_g), 0.5, scale=0.5)
    )
    return float(integrate.trapezoid(np.exp(np.minimum(log_terms + log_g, 600)), log_g))


def reliability(first: Floats, second: Floats, limit_sd: float) -> dict[str, Any] | None:
    """Agreement of two visits; None if too few subjects have both. The first visit defines outliers for both."""
    both, reference = ~np.isnan(first + second), first[~np.isnan(first)]
    odd = both & (outliers(first, limit_sd, reference) | outliers(second, limit_sd, reference))
    first, second = first[both & ~odd], second[both & ~odd]
    if len(first) < MIN_PAIRS or not np.ptp(first):
        return None
    difference = second - first
    t = float(difference.mean() / max(stats.sem(difference), 1e-9))
    return correlation(first, second, 0) | {
        "n_outliers": int(odd.sum()),
        "icc": icc(first, second),
        "mean_difference_hz": float(difference.mean()),
        "t": t,
        "t_p": float(2 * stats.t.sf(abs(t), len(first) - 1)),
        "bayes_factor": bayes_factor(t, len(first)),
    }
