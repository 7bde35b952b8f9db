"""The validated recipe, fitted once on some rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from edge.arrays import Bools, Floats
from edge.features._context import hour_features
from edge.manifest import StateSpace
from trainer.chronic.problem import Problem, choose_learner
from trainer.models.linear import Line

if TYPE_CHECKING:
    from sklearn.base import ClassifierMixin


@dataclass(frozen=True)
class Fitted:
    model: "Line | ClassifierMixin"
    state_space: StateSpace | None = None

    def score(self, x: Floats) -> Floats:
        """Of rows of `feature_matrix`."""
        if isinstance(self.model, Line):
            return self.model.score(x)
        from trainer.models.classifiers import log_odds

        return log_odds(self.model.predict_proba(x))


def with_context(problem: Problem, x: Floats) -> Floats:
    x, hours = problem.with_history(x), problem.dataset.hours
    return np.hstack([x, hour_features(hours)]) if problem.options.hour and hours is not None else x


def fit_recipe(problem: Problem, rows: Bools) -> Fitted:
    options, frames, encoder = problem.options, problem.frames, problem.family.encoder
    learner = problem.timed_learner(rows) or choose_learner(options, problem.family)
    encoding = encoder.fit(frames[rows], options) if encoder else None
    x = with_context(problem, encoding(frames) if encoding else frames.reshape(len(frames), -1))
    model = learner.fit(x[rows], problem.plan.rated_on(problem.dataset.ratings, rows)[rows], 2 * options.hour)
    if encoding:
        return Fitted(*encoding.unrolled(model, problem.names, 2 if options.history else 1))
    return Fitted(model)
