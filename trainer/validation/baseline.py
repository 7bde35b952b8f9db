"""The model to beat: a rating predicted from all that is known without the brain.

rating(t) = ridge regression on the hour, the weekday and the confounds + the level of its recent residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from edge.arrays import Bools, Floats
from trainer.validation._autocorrelation import Autocorrelation
from trainer.validation._time_scale import TimeScale, stretched
from trainer.validation.known import Known
from trainer.validation.splits import FORWARD_LEAD_DAYS, Folds

N_FITS = 20  # of the regression, in each scheme. The level is cheap, so each fold has its own
LEVEL_MEMORIES_DAYS = (7.0, 2.0, 0.5)  # time constants of the exponential kernel; the first is the default
_CLEARLY_BETTER = 0.8  # of the squared error: a shorter memory must do this well to replace the first
_MEMORY_ROWS = 100  # the latest training rows, on which the kernel is chosen
_LEVEL = Autocorrelation(memory_days=3.0, share=0.4)  # the errors' working covariance, for generalised least squares
_LEAST_ROWS = 4
# Ridge penalties. Each is the number of rows' worth of belief that a column has no effect.
_PENALTIES = {"hour": 10.0, "half-day": 30.0, "weekday": 3.0, "confound": 2.0, "brain": 20.0}
_BRAIN_RELIEFS = (1 / 8, 1.0, 8.0, 64.0)  # the brain's penalty is divided by the one of greatest marginal likelihood
_WEEKDAY_CHI_SQUARED = 16.8  # the 99th percentile with 6 degrees of freedom


def baseline_scores(known: Known, ratings: Floats, folds: Folds, brain: Floats | None = None) -> Floats:
    """Each fold's predicted rating, from its training rows alone. With `brain` (rows, features), from that as well.

    The regression is fitted once for each run of folds, and keeps the weekday only if it matters. The level is an
    exponentially weighted mean of the residuals in the fold's own training rows.

    The brain must not lose by being combined. So its columns are rank-normalised, its penalty is fitted, and the
    level counts only as far as it still predicts what the brain leaves.
    """
    n_rows, scores = len(ratings), np.full(len(folds), np.nan)
    days = stretched(known.elapsed(n_rows))
    brain = np.empty((n_rows, 0)) if brain is None else brain
    parts = {"hour": known.daily(n_rows, range(1, 2)), "half-day": known.daily(n_rows, range(2, 3))}
    parts |= {"weekday": known.weekdays(n_rows), "confound": known.logged(n_rows), "brain": brain}
    kinds = np.repeat(list(parts), [part.shape[1] for part in parts.values()])
    is_brain, is_weekday = kinds == "brain", kinds == "weekday"
    usual = np.array([_PENALTIES[kind] for kind in kinds]) + 2 * brain.shape[1] * is_brain
    penalties = [usual / np.where(is_brain, relief, 1) for relief in (_BRAIN_RELIEFS if brain.size else (1,))]
    x, normal_scores = np.hstack(list(parts.values())), _normal_scorer(brain)
    for positions, rows in folds.blocks(N_FITS):
        if rows.sum() < _LEAST_ROWS:
            continue
        spread = np.where(kinds == "confound", x[rows].std(axis=0), 1.0)
        z = (x - x[rows].mean(axis=0)) / np.where(np.ptp(x[rows], axis=0) > 0, spread, np.inf)
        z[:, is_brain] = normal_scores(rows)
        winsorised = np.clip(ratings, *np.quantile(ratings[rows], [0.02, 0.98]))

        fits = [_ridge(z[:, ~is_weekday], winsorised, rows, days, penalty[~is_weekday]) for penalty in penalties]
        best = int(np.argmin([fit.deviance for fit in fits]))
        plain, weekly = fits[best], _ridge(z, winsorised, rows, days, penalties[best])
        weekday_matters = rows.sum() * (plain.misfit - weekly.misfit) > _WEEKDAY_CHI_SQUARED * weekly.misfit
        fitted = (weekly if weekday_matters else plain).fitted

        test, residuals = folds.test[positions], winsorised - fitted
        memory_days, slope = _level_kernel(residuals[rows], days[rows])
        distances = np.where(folds.train[positions], np.abs(days[test, None] - days), np.inf)
        level = softmax(-distances / memory_days, axis=1) @ residuals
        scores[positions] = fitted[test] + (slope if brain.size else 1) * level
    return scores


def _normal_scorer(columns: Floats) -> Callable[[Bools], Floats]:
    """Gives each value's rank among any training rows, as a normal quantile. An implant's power has a long tail."""
    order, each = np.argsort(columns, axis=0), np.arange(columns.shape[1])
    ties = np.empty((2, *columns.shape), dtype=int)  # where each value's equals begin and end in that order
    for index, ordered in enumerate(columns[order, each].T):
        ties[..., index] = [np.searchsorted(ordered, columns[:, index], side) for side in ("left", "right")]

    def normal_scores(rows: Bools) -> Floats:
        n_before = np.vstack([np.zeros_like(each), rows[order].cumsum(axis=0)])
        n_steps = 2 * rows.sum() + 2
        return np.asarray(ndtri(np.arange(1, n_steps) / n_steps)[n_before[ties, each].sum(axis=0)])

    return normal_scores


def _level_kernel(residuals: Floats, days: Floats) -> tuple[float, float]:
    """The level's time constant, and its regression slope from 0 to 1, by predicting training rows from older ones."""
    residuals, ages = residuals[-_MEMORY_ROWS:], days[-_MEMORY_ROWS:, None] - days[-_MEMORY_ROWS:]
    tested = ages[:, 0] >= FORWARD_LEAD_DAYS
    if tested.sum() < _MEMORY_ROWS // 5:
        return LEVEL_MEMORIES_DAYS[0], 1.0
    ages, actual = np.where(ages >= FORWARD_LEAD_DAYS, ages, np.inf)[tested], residuals[tested]
    levels = np.array([softmax(-ages / each, axis=1) @ residuals for each in LEVEL_MEMORIES_DAYS])
    errors = ((levels - actual) ** 2).sum(axis=1)
    errors[0] *= _CLEARLY_BETTER
    best = int(np.argmin(errors))
    # Centred residuals bias the slope down, so it is taken one standard error higher.
    length = max(float(np.linalg.norm(levels[best])), 1e-12)
    slope = (levels[best] @ actual / length + actual.std()) / length
    return LEVEL_MEMORIES_DAYS[best], float(np.clip(slope, 0, 1))


class _Fit(NamedTuple):
    """Every row's fitted rating, the training rows' sum of squares, and -2 log marginal likelihood plus a constant."""

    fitted: Floats
    misfit: float
    deviance: float


def _ridge(z: Floats, ratings: Floats, rows: Bools, days: Floats, penalty: Floats) -> _Fit:
    """Ridge regression on prewhitened rows, since a wandering level could pass for an effect."""
    scaled = z / np.sqrt(penalty)
    white = _LEVEL.innovations(np.column_stack([np.ones(rows.sum()), scaled[rows], ratings[rows]]), days[rows])
    means = white[:, 0] @ white[:, 1:] / (white[:, 0] @ white[:, 0])  # the intercept has no penalty
    white = white[:, 1:] - np.outer(white[:, 0], means)
    x, y = white[:, :-1], white[:, -1]
    is_tall = x.shape[1] <= len(x)  # the primal and dual forms have one solution and one determinant
    gram = (x.T @ x if is_tall else x @ x.T) + np.eye(min(x.shape))
    weights = np.linalg.solve(gram, x.T @ y) if is_tall else x.T @ np.linalg.solve(gram, y)
    misfit = float(np.sum((y - x @ weights) ** 2))
    deviance = (len(y) - 1) * np.log(misfit + weights @ weights + 1e-300) + np.linalg.slogdet(gram)[1]
    return _Fit(means[-1] + (scaled - means[:-1]) @ weights, misfit, float(deviance))


def last_ratings(known: Known, ratings: Floats, gap: int) -> Floats:
    """For each row, the latest rating that a forward fold may learn from; NaN if there is none."""
    rows = np.arange(len(ratings))
    if known.days is not None and known.has_clock:
        latest = np.searchsorted(known.days, known.days - TimeScale.of(known.days).lead_days, "right") - 1
    else:
        latest = rows - gap - 1
    return np.where(latest >= 0, ratings[np.maximum(latest, 0)], np.nan)
