"""Ridge regression on the rating, in which recent reports weigh more.

Each fold takes the penalty that makes its own training ratings most likely (the evidence of MacKay 1992). So a
brain signal that says nothing is shrunk away, and what is left is the recent level of pain and, if given, the hour.

Axes are f (fold), n (row), p (free feature), k (fixed column), r (component), m (probe) and s (series).
"""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.progress import track
from trainer.models.family import Family
from trainer.models.lda_moments import TINY_VARIANCE
from trainer.models.linear import Line
from trainer.validation.scaling import standardised
from trainer.validation.splits import Folds

DEFAULT_HALF_LIFE_DAYS = 14.0
MIN_FIT_ROWS = 4
_PENALTIES = np.logspace(-2, 3, 11)  # for each free feature, so that the grid means the same at any width
_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class RidgeScorer:
    """A report's weight halves with every `half_life` days between it and the moment that is predicted.

    Without `days` all weigh alike. The intercept has no penalty, and the last `n_fixed` columns have that of a
    single report. `alpha` fixes the penalty of the others, which are z-scored.
    """

    alpha: float | None = None
    days: Floats | None = None
    half_life: float = DEFAULT_HALF_LIFE_DAYS

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Line:
        """The model that is deployed, which predicts for the time after the last row."""
        train, sd = np.ones((1, len(x)), dtype=bool), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        probes = np.eye(x.shape[1] + 1, x.shape[1], -1)  # the mean row, then a step along each feature
        weights = self._weights(train, np.array([len(x) - 1]))
        at = self._predict(standardised(x), ratings[None], train, weights, probes[None], n_fixed)[0, :, 0]
        return Line(x.mean(axis=0), (at[1:] - at[0]) / sd, float(at[0]))

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        z, predicted = standardised(x), np.full((len(ratings), len(folds)), np.nan)
        fittable = np.flatnonzero(folds.train.sum(axis=1) >= MIN_FIT_ROWS)
        step = max(1, _CHUNK_VALUES // (max(len(z), len(ratings)) * z.shape[1]))
        for start in track(range(0, len(fittable), step), "Fitting"):
            chunk = fittable[start : start + step]
            train, test = folds.train[chunk], folds.test[chunk]
            at = self._predict(z, ratings, train, self._weights(train, test), z[test, None], n_fixed)
            predicted[:, chunk] = at[:, 0].T
        return predicted

    def _weights(self, train: Bools, test: Ints) -> Floats:
        """(folds, rows), with 1 for the training row that is nearest in time."""
        if self.days is None:
            return train.astype(float)
        distance = np.where(train, np.abs(self.days - self.days[test, None]), np.inf)
        return np.exp2((distance.min(axis=1, keepdims=True) - distance) / self.half_life)

    def _predict(
        self, z: Floats, ratings: Floats, train: Bools, weights: Floats, probes: Floats, n_fixed: int
    ) -> Floats:
        """What each fold's model says at its `probes` (folds, probes, features): (folds, probes, series)."""
        share, n_free = train / train.sum(axis=1, keepdims=True), z.shape[1] - n_fixed
        means = share @ z
        variances = share @ z**2 - means**2
        unit = np.where(variances > TINY_VARIANCE, variances, np.inf)[:, None] ** -0.5
        root = np.sqrt(weights)[..., None]
        rows, probes = root * (z - means[:, None]) * unit, (probes - means[:, None]) * unit

        # The intercept and the fixed columns are fitted first, and the free features to what they leave.
        fixed = np.concatenate([root, rows[..., n_free:]], axis=2)
        fixed_probes = np.concatenate([np.ones((*probes.shape[:2], 1)), probes[..., n_free:]], axis=2)
        prior = np.broadcast_to(np.eye(n_fixed, n_fixed + 1, 1), (len(rows), n_fixed, n_fixed + 1))
        basis, triangle = np.linalg.qr(np.concatenate([fixed, prior], axis=1))
        fixed_probes = np.linalg.solve(triangle.mT, fixed_probes.mT).mT
        free = np.pad(rows[..., :n_free], ((0, 0), (0, n_fixed), (0, 0)))
        shared = basis.mT @ free
        free, free_probes = free - basis @ shared, probes[..., :n_free] - fixed_probes @ shared
        on_fixed = (root * basis[:, : len(z)]).mT @ ratings.T
        if not n_free:
            return fixed_probes @ on_fixed

        spectrum, left, along = _components(free, free_probes)
        on_free = (root * left[:, : len(z)]).mT @ ratings.T
        if self.alpha:
            penalty = np.full((len(rows), len(ratings)), self.alpha)
        else:
            left_over = weights @ ratings.T**2 - (on_fixed**2).sum(axis=1)
            penalty = _likeliest(n_free * _PENALTIES, spectrum, on_free, left_over, weights.sum(axis=1))
        return fixed_probes @ on_fixed + along @ (on_free / (spectrum[..., None] + penalty[:, None]))


def _components(free: Floats, probes: Floats) -> tuple[Floats, Floats, Floats]:
    """For free = U S V': S², U S and the probes along V. The smaller of the two Gram matrices gives them."""
    if free.shape[2] <= free.shape[1]:
        spectrum, right = np.linalg.eigh(free.mT @ free)
        return np.maximum(spectrum, 0), free @ right, probes @ right
    spectrum, left = np.linalg.eigh(free @ free.mT)
    singular = np.sqrt(np.maximum(spectrum, TINY_VARIANCE))[:, None]
    return np.maximum(spectrum, 0), left * singular, probes @ free.mT @ left / singular


def _likeliest(penalties: Floats, spectrum: Floats, on_free: Floats, left_over: Floats, counts: Floats) -> Floats:
    """The penalty with the highest marginal likelihood, (folds, series), the noise's variance being unknown."""
    shifted = spectrum[:, None] + penalties[:, None]
    residual = np.maximum(left_over[:, None] - (1 / shifted) @ on_free**2, 1e-12)
    cost = (counts - 1)[:, None, None] * np.log(residual) + np.log(shifted / penalties[:, None]).sum(axis=2)[..., None]
    return penalties[cost.argmin(axis=1)]


RIDGE = Family(
    lambda options: RidgeScorer(options.alpha),
    regression=True,
    takes=("alpha", "half_life", "max_channels"),
    timed=lambda options, days: RidgeScorer(options.alpha, days, options.half_life or DEFAULT_HALF_LIFE_DAYS),
)
