"""Any scikit-learn classifier as a decoder, and the few that the command line names."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from edge.arrays import Floats
from edge.errors import InputError
from edge.progress import track
from trainer.models.family import Family, class_rule
from trainer.models.lda import LdaScorer
from trainer.models.lda_moments import MIN_FIT_ROWS, LdaSettings
from trainer.validation.labels import ClassRule, membership
from trainer.validation.splits import Folds

SMALLEST_PROBABILITY = 1e-6  # keeps the log odds of a certain classifier finite
PERMUTATIONS = 39  # the fewest that can give p = 0.025


@dataclass(frozen=True)
class ClassifierScorer:
    """A fresh clone of `estimator` for each block of folds, fitted on the rows that all of them may learn from."""

    estimator: Any
    rule: ClassRule

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Any:
        """The model that is deployed."""
        try:
            return self._fitted(x, ratings, self.rule.cuts(ratings))
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"{describe(self.estimator)} cannot be fitted: {error}. It is given an array of {x.shape[0]} reports "
                f"by {x.shape[1]} features, with no column names, and the labels 0 and 1."
            ) from error

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        if n_fixed == x.shape[1]:  # the clock alone, whose columns the estimator was not made for
            return LdaScorer(self.rule, LdaSettings())(x, ratings, folds)
        scores = np.full((len(ratings), len(folds)), np.nan)
        for series, result in track(zip(ratings, scores, strict=True), "Fitting in each fold", len(ratings)):
            latest = None
            for positions, rows in track(list(folds.blocks()), "Fitting in each fold"):
                if latest is None or not np.array_equal(rows, latest[0]):  # the folds of a holdout share their rows
                    latest = rows, self._fold_model(x, series, Folds(folds.test[positions[:1]], rows[None]))
                if latest[1] is not None:
                    result[positions] = log_odds(latest[1].predict_proba(x[folds.test[positions]]))
        return scores

    def _fold_model(self, x: Floats, ratings: Floats, fold: Folds) -> Any | None:
        """None where the rows are too few, as for an inner cross-validation in the first forward folds."""
        cuts, rows = self.rule.fold_cuts(ratings, fold)[0], fold.train[0]
        if membership(ratings[rows], cuts).sum(axis=1).min() < MIN_FIT_ROWS:
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the deployed fit gives each warning once
            try:
                model = self._fitted(x[rows], ratings[rows], cuts)
                model.predict_proba(x[:1])
            except ValueError:
                if 2 * rows.sum() > len(rows):
                    raise
                return None
        return model

    def _fitted(self, x: Floats, ratings: Floats, cuts: Floats) -> Any:
        low, high = membership(ratings, cuts)
        return clone(self.estimator).fit(x[low | high], high[low | high].astype(np.int64))


def log_odds(probabilities: Floats) -> Floats:
    """Of high pain, from the probabilities of low and high (rows, 2)."""
    logs = np.log(np.maximum(probabilities, SMALLEST_PROBABILITY))
    return logs[:, 1] - logs[:, 0]


def describe(estimator: Any) -> str:
    """Such as `StandardScaler + MLPClassifier`."""
    if isinstance(estimator, Pipeline):
        return " + ".join(describe(step) for _, step in estimator.steps if isinstance(step, BaseEstimator))
    return type(estimator).__name__


def repeatable(estimator: Any, seed: int) -> Any:
    """An unfitted copy that gives the same model every time: one job, and a seed wherever it has none."""
    if not isinstance(estimator, BaseEstimator) or not is_classifier(estimator):
        given = f"the class {estimator.__name__}" if isinstance(estimator, type) else f"a {describe(estimator)}"
        raise InputError(f"estimator= takes a scikit-learn classifier, such as LogisticRegression(); got {given}.")
    if not hasattr(estimator, "predict_proba"):
        raise InputError(
            f"{describe(estimator)} gives no probabilities, and a decoder decides by them. "
            "Wrap it in CalibratedClassifierCV."
        )
    parameters = estimator.get_params()
    if any(isinstance(part, FrozenEstimator) for part in (estimator, *parameters.values())):
        raise InputError("A FrozenEstimator may have seen the test reports, so it cannot be judged. Give it unfrozen.")
    last = {name: name.rpartition("__")[2] for name in parameters}
    seeds = {name: seed for name, value in parameters.items() if last[name] == "random_state" and value is None}
    jobs = {name: None for name in parameters if last[name] == "n_jobs"}
    copy = clone(estimator).set_params(**seeds, **jobs)
    for part in copy.get_params().values():
        if getattr(part, "random_state", seed) is None:  # a splitter, whose seed is no parameter
            part.random_state = seed
    return copy


def family_of(make: Callable[[], Any], nonlinear: bool = True) -> Family:
    """The family of the classifier that `make` gives."""
    return Family(
        lambda options: ClassifierScorer(repeatable(make(), options.seed), class_rule(options)),
        nonlinear=nonlinear,
        permutations=PERMUTATIONS,
    )


# Small and strongly regularised, since a patient gives a few hundred reports at most.
LOGISTIC = family_of(
    lambda: make_pipeline(StandardScaler(), LogisticRegression(C=0.1, class_weight="balanced")), nonlinear=False
)
FOREST = family_of(lambda: RandomForestClassifier(50, min_samples_leaf=3, class_weight="balanced"))
BOOSTING = family_of(lambda: GradientBoostingClassifier(n_estimators=50, max_depth=2, max_features="sqrt"))
MLP = family_of(lambda: make_pipeline(StandardScaler(), MLPClassifier((8,), solver="lbfgs", alpha=10, max_iter=500)))
