"""LASSO regression on the rating: scikit-learn's for the deployed model, and a batched solver for validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.linear_model import Lasso
from sklearn.preprocessing import StandardScaler

from edge.arrays import Bools, Floats
from edge.progress import track
from trainer.models.family import Family
from trainer.models.lda_moments import TINY_VARIANCE
from trainer.models.linear import Line
from trainer.validation.metrics import r_squared
from trainer.validation.scaling import standardised
from trainer.validation.splits import Folds

MIN_FIT_ROWS = 4
ALPHAS = (0.003, 0.01, 0.03, 0.1, 0.3)  # in standard deviations of the training ratings
_TOLERANCE = 1e-7  # on the weights, in standard deviations of the rating
_NULL_TOLERANCE = 1e-5
_NULL_FROM_SERIES = 16  # so many are a null, of which only the rank of each R² matters
_MAX_ROUNDS = 500
_CHECK_EVERY = 40
_CHUNK_VALUES = 2**16


@dataclass(frozen=True)
class LassoScorer:
    """LASSO on z-scored features. With `scale_in_fold` off they are z-scored over all rows, as in the study."""

    alpha: float
    scale_in_fold: bool = True

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Line:
        """The model that is deployed."""
        scaler = StandardScaler().fit(x)
        lasso = Lasso(self.alpha, precompute=True, tol=1e-10, max_iter=1_000_000).fit(scaler.transform(x), ratings)
        return Line(scaler.mean_, lasso.coef_ / scaler.scale_, float(lasso.intercept_))

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        z = standardised(x)
        predicted = np.full((len(ratings), len(folds)), np.nan)
        fittable = np.flatnonzero(folds.train.sum(axis=1) >= MIN_FIT_ROWS)
        step = max(1, _CHUNK_VALUES // (z.shape[1] * max(len(ratings), z.shape[1])))
        for start in track(range(0, len(fittable), step), "Fitting"):
            chunk = fittable[start : start + step]
            weights, intercepts = self._solve(z, ratings, folds.train[chunk])
            predicted[:, chunk] = np.einsum("fp,fps->sf", z[folds.test[chunk]], weights) + intercepts.T
        return predicted

    def fit_many(self, z: Floats, ratings: Floats, train: Bools, others: Sequence[Self] = ()) -> tuple[Floats, Floats]:
        """Weights and intercepts for a few inner folds (folds, rows)."""
        weights, intercepts = zip(*(each._solve(z, ratings[None], train) for each in (self, *others)), strict=True)
        return np.vstack(weights)[..., 0], np.vstack(intercepts)[:, 0]

    def alternatives(self, ratings: Floats) -> list[Self]:
        """The same model at each penalty that tuning tries."""
        return [replace(self, alpha=alpha * (float(ratings.std()) or 1.0)) for alpha in ALPHAS]

    def merit(self, predicted: Floats, ratings: Floats) -> Floats:
        return r_squared(predicted, ratings)

    def _solve(self, z: Floats, ratings: Floats, train: Bools) -> tuple[Floats, Floats]:
        """Weights (folds, features, series) and intercepts (folds, series)."""
        share = train / train.sum(axis=1, keepdims=True)
        means = share @ z
        weighted = (z.T - means[..., None]) * share[:, None, :]
        gram, cross = weighted @ z, weighted @ ratings.T
        variances = np.diagonal(gram, axis1=1, axis2=2)
        unit = np.where(variances > TINY_VARIANCE, variances if self.scale_in_fold else 1.0, np.inf)[..., None] ** -0.5
        weights = unit * solve_lasso(unit * gram * unit.mT, unit * cross, self.alpha, float(ratings.std()) or 1.0)
        return weights, share @ ratings.T - np.einsum("fp,fps->fs", means, weights)


def solve_lasso(gram: Floats, cross: Floats, alpha: float, rating_sd: float) -> Floats:
    """Minimise w'Gw/2 - c'w + alpha |w| by ADMM, for grams (folds, p, p) and columns c (folds, p, series).

    The grams do not depend on the ratings, so one inverse for each fold serves every shuffle. Those that have
    converged drop out.
    """
    rho = min(1.0, 100 * alpha / rating_sd)  # puts the soft threshold near the size of a small weight
    inverse = np.linalg.inv(gram + rho * np.eye(gram.shape[1]))
    limit, tolerance = alpha / rho, rating_sd * (_NULL_TOLERANCE if cross.shape[2] >= _NULL_FROM_SERIES else _TOLERANCE)
    points = _start(gram, cross, inverse, alpha, limit).mT.copy()  # the sparse weights plus the scaled dual
    ridges, inverse = (inverse @ cross).mT, rho * inverse
    unsolved = np.ones(points.shape[:2], dtype=bool)
    for round_ in range(_MAX_ROUNDS):
        folds = np.flatnonzero(unsolved.any(axis=1))
        series = np.argsort(~unsolved[folds], kind="stable")[:, : unsolved.sum(axis=1).max()]
        own = folds[:, None], series
        point, ridge, step = points[own], ridges[own], inverse[folds]
        for _ in range(min(1 + 4 * round_, _CHECK_EVERY)):
            dual = np.clip(point, -limit, limit)
            sparse = point - dual
            change = (sparse - dual) @ step + ridge - sparse
            point += 1.5 * change
        points[own], unsolved[own] = point, (np.abs(change) >= tolerance).any(axis=2)
        if not unsolved.any():
            break
    return (points - np.clip(points, -limit, limit)).mT


def _start(gram: Floats, cross: Floats, inverse: Floats, alpha: float, limit: float) -> Floats:
    """The answer itself wherever the weights keep the signs of least squares, as most do under a small penalty."""
    if np.linalg.eigvalsh(gram)[:, 0].min() < alpha:
        return inverse @ cross
    exact = np.linalg.inv(gram)
    signs = np.sign(exact @ cross)
    weights = exact @ (cross - alpha * signs)
    return np.where(weights * signs > 0, weights + limit * signs, 0.0)


LASSO = Family(
    lambda options: LassoScorer(options.lasso_alpha, scale_in_fold=not options.is_study),
    regression=True,
    takes=("alpha", "tune", "max_channels"),
)
