"""Figures of merit, and intervals for them that respect autocorrelation."""

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.validation._intervals import serial_interval
from trainer.validation._ranks import midranks

N_RESAMPLES = 1000  # leaves 25 beyond each 95% limit


def auc(scores: Floats, high: Bools) -> Floats:
    """Area under the ROC curve along the last axis, ties counting half. NaN scores are skipped."""
    scores, high = np.broadcast_arrays(scores, high)
    known = ~np.isnan(scores)
    ranks = midranks(np.where(known, scores, np.inf))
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
    """The Monte Carlo p, (k + 1) / (n + 1), where k of the n null values reach the observed one. NaN if n is 0."""
    null = null[~np.isnan(null)]
    if not null.size or np.isnan(observed):
        return np.nan
    return float((np.sum(null >= observed - 1e-12) + 1) / (null.size + 1))


def correlation_length(series: Floats) -> float:
    """The integrated autocorrelation time in rows, 1 + 2 sum_k rho(k), by Geyer's initial positive sequence."""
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


def auc_interval(
    scores: Floats, high: Bools, seed: int = 0, minus: Floats | None = None, learning: bool = False
) -> tuple[float, float]:
    """A 95% interval that allows for slow scores and slow pain: of the AUC, or of its lead over that of `minus`.

    Rows are in time order, and NaN scores are skipped. `learning` says that the scores come from models fitted on
    earlier rows only, which leaves room above for the model fitted on all. Nothing is drawn, so `seed` has no effect.
    """
    known = ~np.isnan(scores if minus is None else scores + minus)
    if high[known].all() or not high[known].any():
        return np.nan, np.nan
    return serial_interval(scores[known], high[known], None if minus is None else minus[known], learning)
