"""The model to beat: a rating predicted from all that is known without the brain."""

import numpy as np
from scipy.special import softmax

from edge.arrays import Bools, Floats
from trainer.validation._time_scale import TimeScale, stretched
from trainer.validation.known import Known
from trainer.validation.slowness import Slowness
from trainer.validation.splits import FORWARD_LEAD_DAYS, Folds

N_FITS = 20
LEVEL_MEMORIES_DAYS = (7.0, 2.0, 0.5)
_CLEARLY_BETTER = 0.8  # of the squared error: a shorter memory must do this well to replace the first
_MEMORY_ROWS = 100
_LEVEL = Slowness(memory_days=3.0, share=0.4)
_LEAST_ROWS = 4
# Each is the number of rows' worth of belief that a column has no effect.
_PENALTIES = {"hour": 10.0, "half-day": 30.0, "weekday": 3.0, "confound": 2.0, "brain": 20.0}
_WEEKDAY_CHI_SQUARED = 16.8  # six weekdays' gain in fit reaches this by chance 1 time in 100


def baseline_scores(known: Known, ratings: Floats, folds: Folds, brain: Floats | None = None) -> Floats:
    """Each fold's predicted rating, from its training rows alone. With `brain` (rows, features), from that as well.

    Ridge regression on the hour, the weekday and the confounds is fitted once for each run of folds, and keeps the
    weekday only if it matters. To it is added the level of pain: the mean of what it missed in the fold's own
    training rows, the nearer in time the heavier.
    """
    n_rows, scores = len(ratings), np.full(len(folds), np.nan)
    days = stretched(known.elapsed(n_rows))
    brain = np.empty((n_rows, 0)) if brain is None else brain
    parts = {"hour": known.daily(n_rows, range(1, 2)), "half-day": known.daily(n_rows, range(2, 3))}
    parts |= {"weekday": known.weekdays(n_rows), "confound": known.logged(n_rows), "brain": brain}
    kinds = np.repeat(list(parts), [part.shape[1] for part in parts.values()])
    penalty = np.array([_PENALTIES[kind] for kind in kinds]) + 2 * brain.shape[1] * (kinds == "brain")
    x, scaled = np.hstack(list(parts.values())), np.isin(kinds, ("confound", "brain"))
    for positions, rows in folds.blocks(N_FITS):
        if rows.sum() < _LEAST_ROWS:
            continue
        spread = np.where(scaled, x[rows].std(axis=0), 1.0)
        z = (x - x[rows].mean(axis=0)) / np.where(np.ptp(x[rows], axis=0) > 0, spread, np.inf)
        tamed = np.clip(ratings, *np.quantile(ratings[rows], [0.02, 0.98]))
        fitted, misfit = _ridge(z, tamed, rows, days, penalty)
        plain, plain_misfit = _ridge(z[:, kinds != "weekday"], tamed, rows, days, penalty[kinds != "weekday"])
        if rows.sum() * (plain_misfit - misfit) <= _WEEKDAY_CHI_SQUARED * misfit:
            fitted = plain
        test = folds.test[positions]
        distances = np.where(folds.train[positions], np.abs(days[test, None] - days), np.inf)
        missed = tamed - fitted
        scores[positions] = fitted[test] + softmax(-distances / _memory_days(missed[rows], days[rows]), axis=1) @ missed
    return scores


def _memory_days(missed: Floats, days: Floats) -> float:
    """How fast the level should forget, judged by predicting the latest training rows from earlier ones."""
    missed, ages = missed[-_MEMORY_ROWS:], days[-_MEMORY_ROWS:, None] - days[-_MEMORY_ROWS:]
    tested = ages[:, 0] >= FORWARD_LEAD_DAYS
    if tested.sum() < _MEMORY_ROWS // 5:
        return LEVEL_MEMORIES_DAYS[0]
    ages = np.where(ages >= FORWARD_LEAD_DAYS, ages, np.inf)[tested]
    errors = [np.sum((softmax(-ages / each, axis=1) @ missed - missed[tested]) ** 2) for each in LEVEL_MEMORIES_DAYS]
    errors[0] *= _CLEARLY_BETTER
    return LEVEL_MEMORIES_DAYS[int(np.argmin(errors))]


def _ridge(z: Floats, ratings: Floats, rows: Bools, days: Floats, penalty: Floats) -> tuple[Floats, float]:
    """Every row's fitted rating, and the misfit. It allows for a wandering level, which could pass for an effect."""
    scaled = z / np.sqrt(penalty)
    white = _LEVEL.surprises(np.column_stack([np.ones(rows.sum()), scaled[rows], ratings[rows]]), days[rows])
    means = white[:, 0] @ white[:, 1:] / (white[:, 0] @ white[:, 0])  # the intercept has no penalty
    white = white[:, 1:] - np.outer(white[:, 0], means)
    x, y = white[:, :-1], white[:, -1]
    if x.shape[1] <= len(x):
        weights = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y)
    else:
        weights = x.T @ np.linalg.solve(x @ x.T + np.eye(len(x)), y)
    return means[-1] + (scaled - means[:-1]) @ weights, float(np.sum((y - x @ weights) ** 2))


def last_ratings(known: Known, ratings: Floats, gap: int) -> Floats:
    """For each row, the latest rating that a forward fold may learn from; NaN if there is none."""
    rows = np.arange(len(ratings))
    if known.days is not None and known.has_clock:
        latest = np.searchsorted(known.days, known.days - TimeScale.of(known.days).lead_days, "right") - 1
    else:
        latest = rows - gap - 1
    return np.where(latest >= 0, ratings[np.maximum(latest, 0)], np.nan)
