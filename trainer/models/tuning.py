"""Choosing features and shrinkage inside the training folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag

from edge.arrays import Bools, Floats, Ints
from trainer.models.family import Learner
from trainer.models.linear import Line
from trainer.validation.scaling import standardised
from trainer.validation.splits import Folds

N_INNER_FOLDS = 4


class Tunable(Learner, Protocol):
    """What a model that takes `--tune` adds."""

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Line: ...

    def alternatives(self, ratings: Floats) -> Sequence["Tunable"]:
        """The same model at each strength of regularisation to try."""

    def fit_many(self, z: Floats, ratings: Floats, train: Bools, others: Sequence[Any] = ()) -> tuple[Floats, Floats]:
        """Weights (folds, features) and intercepts from each inner fold's rows (folds, rows); then of the `others`."""

    def merit(self, scores: Floats, ratings: Floats, /) -> Floats:
        """How good each series of held-out scores (..., rows) is; higher is better."""


@dataclass(frozen=True)
class TunedScorer:
    """`learner` with the settings that do best in a blocked validation within the training rows.

    The choice is made once for each block of folds, from the rows that all of them may train on.
    """

    learner: Tunable
    features: bool
    shrinkage: bool

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Line:
        """The model that is deployed. Features that were not chosen get no weight."""
        learner, columns = self._choose(x, ratings, n_fixed)
        line, weights = learner.fit(x[:, columns], ratings), np.zeros(x.shape[1])
        weights[columns] = line.weights
        center = x.mean(axis=0)
        center[columns] = line.center
        return Line(center, weights, line.intercept)

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        scores = np.empty((len(ratings), len(folds)))
        for positions, rows in folds.blocks(int(np.ceil(5 * len(folds) / len(x)))):
            block = folds[positions]
            for series, result in zip(ratings, scores, strict=True):
                learner, columns = self._choose(x[rows], series[rows], n_fixed)
                result[positions] = learner(x[:, columns], series[None], block)[0]
        return scores

    def _choose(self, x: Floats, ratings: Floats, n_fixed: int) -> tuple[Tunable, Ints]:
        n_free = x.shape[1] - n_fixed
        if len(x) < 3 * N_INNER_FOLDS:
            return self.learner, np.arange(x.shape[1])
        z, learners = standardised(x), self.learner.alternatives(ratings) if self.shrinkage else [self.learner]
        sizes = [size for size in (2, 4, 8, 16) if self.features and size < n_free] + [n_free]
        block = np.arange(len(z)) * N_INNER_FOLDS // len(z)
        train = block != np.arange(N_INNER_FOLDS)[:, None]
        rankings = [_ranking(z[rows], ratings[rows], n_fixed) for rows in train]
        train_copies = block_diag(*train)
        tiled, scores = np.tile(ratings, N_INNER_FOLDS), np.empty((len(sizes), len(learners), len(z)))
        for size, results in zip(sizes, scores, strict=True):
            # Each inner fold has its own columns, so it gets its own copy of the rows.
            copies = np.vstack([z[:, ranking[: n_fixed + size]] for ranking in rankings])
            held_out = copies[block * len(z) + np.arange(len(z))]
            weights, intercept = learners[0].fit_many(copies, tiled, train_copies, learners[1:])
            own = N_INNER_FOLDS * np.arange(len(learners))[:, None] + block
            results[:] = np.einsum("np,lnp->ln", held_out, weights[own]) + intercept[own]
        merit = self.learner.merit(scores, ratings)
        i, j = divmod(int(np.argmax(np.nan_to_num(merit, nan=-np.inf))), len(learners))  # ties go to fewer features
        return learners[j], np.sort(_ranking(z, ratings, n_fixed)[: n_fixed + sizes[i]])


def _ranking(z: Floats, ratings: Floats, n_fixed: int) -> Ints:
    """Columns by the size of their correlation with the rating, the fixed ones first."""
    strength = np.abs((ratings - ratings.mean()) @ standardised(z))
    strength[len(strength) - n_fixed :] = np.inf
    return np.argsort(-strength, kind="stable")
