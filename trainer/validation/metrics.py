"""Figures of merit, and intervals for them that respect autocorrelation."""

import numpy as np
from scipy.stats import rankdata

from edge.arrays import Bools, Floats, Ints

N_RESAMPLES = 1000


def auc(scores: Floats, high: Bools) -> Floats:
    """Area under the ROC curve along the last axis, ties counting half. NaN scores are skipped."""
    scores, high = np.broadcast_arrays(scores, high)
    known = ~np.isnan(scores)
    ranks = rankdata(np.where(known, scores, np.inf), axis=-1)
    n_high, n_low = (known & high).sum(axis=-1), (known & ~high).sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return ((ranks * (known & high)).sum(axis=-1) - n_high * (n_high + 1) / 2) / (n_high * n_low)


def class_auc(scores: Floats, ratings: Floats, cuts: Floats) -> Floats:
    """AUC of high against low pain, skipping rows in neither class."""
    return auc(np.where((ratings < cuts[0]) | (ratings >= cuts[1]), scores, np.nan), ratings >= cuts[1])


def r_squared(predicted: Floats, ratings: Floats) -> Floats:
    """The coefficient of determination along the last axis."""
    return 1 - np.nanmean((ratings - predicted) ** 2, axis=-1) / ratings.var(axis=-1)


def rates(called_high: Bools, high: Bools) -> dict[str, float]:
    """Sensitivity, specificity, positive predictive value and accuracy; NaN where one is undefined."""
    pairs = {
        "sensitivity": called_high[high],
        "specificity": ~called_high[~high],
        "ppv": high[called_high],
        "accuracy": called_high == high,
    }
    return {name: float(hits.mean()) if hits.size else np.nan for name, hits in pairs.items()}


def permutation_p(observed: float, null: Floats) -> float:
    """(k + 1) / (n + 1), where k of the n null values reach the observed one. NaN if there are none."""
    null = null[~np.isnan(null)]
    if not null.size or np.isnan(observed):
        return np.nan
    return float((np.sum(null >= observed - 1e-12) + 1) / (null.size + 1))


def correlation_length(series: Floats) -> float:
    """How many rows carry the information of one independent row (Geyer's initial positive sequence)."""
    centred = series - series.mean()
    if not centred.any():
        return 1.0
    lagged = np.correlate(centred, centred, "full")[len(series) - 1 :] / (centred @ centred)
    pairs = lagged[: len(lagged) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return max(1.0, 2 * float(pairs[np.cumprod(pairs > 0) == 1].sum()) - 1)


def block_resamples(n_rows: int, block: int, rng: np.random.Generator) -> Ints:
    """Row numbers of circular block bootstrap samples: (resamples, rows)."""
    starts = rng.integers(n_rows, size=(N_RESAMPLES, -(-n_rows // block), 1))
    return (starts + np.arange(block)).reshape(N_RESAMPLES, -1)[:, :n_rows] % n_rows


def auc_interval(scores: Floats, high: Bools, seed: int = 0, minus: Floats | None = None) -> tuple[float, float]:
    """A 95% block bootstrap interval for the AUC, or for its lead over the AUC of `minus`.

    Blocks are three times as long as the memory of each row's contribution to the AUC, and at least the
    cube root of the number of rows. The interval covers the choice of test rows, not the refitting of the model.
    """
    known = ~np.isnan(scores if minus is None else scores + minus)
    scores, high = scores[known], high[known]
    if high.all() or not high.any():
        return np.nan, np.nan
    memory = correlation_length(_contributions(scores, high))
    block = int(np.ceil(min(max(3 * memory, len(high) ** (1 / 3)), len(high) / 5)))
    rows = block_resamples(len(high), block, np.random.default_rng(seed))
    draws = _resampled_aucs(scores, high, rows)
    if minus is not None:
        draws = draws - _resampled_aucs(minus[known], high, rows)
    low, upper = np.nanpercentile(draws, [2.5, 97.5])
    return float(low), float(upper)


def _resampled_aucs(scores: Floats, high: Bools, rows: Ints) -> Floats:
    """The AUC of each resample, from how often it drew each distinct score, which spares sorting it."""
    values, places = np.unique(scores, return_inverse=True)
    cells = (places + len(values) * high)[rows] + 2 * len(values) * np.arange(len(rows))[:, None]
    counts = np.bincount(cells.ravel(), minlength=2 * len(values) * len(rows)).reshape(len(rows), 2, -1)
    lows, highs = counts[:, 0], counts[:, 1]
    with np.errstate(invalid="ignore"):
        return (highs * (2 * lows.cumsum(axis=1) - lows)).sum(axis=1) / (2 * lows.sum(axis=1) * highs.sum(axis=1))


def _contributions(scores: Floats, high: Bools) -> Floats:
    """Each row's influence on the AUC: the share of the other class that it is rightly ordered against."""
    ranks, influence = rankdata(scores), np.zeros(len(scores))
    for members, sign in ((high, 1), (~high, -1)):
        beaten = (ranks[members] - rankdata(scores[members])) / (~members).sum()
        influence[members] = sign * (beaten - beaten.mean()) / members.mean()
    return influence
