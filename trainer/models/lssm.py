"""The state-space decoder of Shirvalkar et al. 2023: LDA on a Kalman filter's final state."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from edge.arrays import Floats
from edge.errors import InputError
from trainer.models._kalman import KalmanEncoder
from trainer.models.family import Family, Learner
from trainer.models.lda import LDA
from trainer.models.subspace import identify
from trainer.options import TrainOptions


class KalmanStates(TransformerMixin, BaseEstimator):
    """Turns clips into final states; follow it with `ShrinkageLda` in a pipeline.

    Each row of X is one clip's frames, oldest first and flattened, with `n_values` in a frame.
    """

    def __init__(self, n_values: int = 1, order: int | None = None) -> None:
        self.n_values = n_values
        self.order = order

    def fit(self, X: Floats, y: None = None) -> Self:
        X = validate_data(self, X, dtype=np.float64)
        self.system_ = identify(X.reshape(len(X), -1, self.n_values), self.order)
        return self

    def transform(self, X: Floats) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return self.system_.final_states(X.reshape(len(X), -1, self.n_values))


def _learner(options: TrainOptions) -> Learner:
    if options.tune in ("features", "both"):
        raise InputError("An LSSM chooses its own order, so it takes only --tune shrinkage.")
    return LDA.learner(options)


# Its states mix every channel, so none can be dropped afterwards.
LSSM = Family(_learner, takes=("shrinkage", "priors", "order", "tune"), encoder=KalmanEncoder())
