"""Shrinkage LDA: the estimator that is deployed, and the scorer that validates it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from edge.arrays import Bools, Floats, Ints
from trainer.models.family import Family, class_rule
from trainer.models.lda_downdate import Downdater
from trainer.models.lda_moments import LdaSettings, fit_folds
from trainer.models.linear import Line, standardised
from trainer.options import TrainOptions
from trainer.validation.labels import ClassRule, membership
from trainer.validation.metrics import class_auc
from trainer.validation.splits import Folds

SHRINKAGES: tuple[float | Literal["auto"], ...] = ("auto", 0.1, 0.5, 1.0)
_DOWNDATE_FROM_FOLDS = 24  # below this, forming each fold's covariance is as quick
_DOWNDATE_MOST_WITHHELD = 32


class ShrinkageLda(ClassifierMixin, BaseEstimator):
    """Two-class LDA on z-scored features. After `fit`, `line_` scores unscaled ones.

    shrinkage: 0 to 1, or "auto" for Ledoit-Wolf.
    """

    def __init__(self, shrinkage: float | Literal["auto"] = "auto", equal_priors: bool = True) -> None:
        self.shrinkage = shrinkage
        self.equal_priors = equal_priors

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Floats, y: Ints) -> Self:
        """X: (rows, features); y: (rows,), the later of its two classes being high pain."""
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) != 2:
            raise ValueError(f"Only binary classification is supported; y has {len(self.classes_)} classes.")
        scaler = StandardScaler().fit(X)
        priors = [0.5, 0.5] if self.equal_priors else None
        lda = LinearDiscriminantAnalysis("lsqr", self.shrinkage, priors).fit(scaler.transform(X), y)
        self.line_ = Line(scaler.mean_, lda.coef_[0] / scaler.scale_, float(lda.intercept_[0]))
        return self

    def decision_function(self, X: Floats) -> Floats:
        check_is_fitted(self)
        return self.line_.score(validate_data(self, X, reset=False))

    def predict_proba(self, X: Floats) -> Floats:
        high = expit(self.decision_function(X))
        return np.column_stack([1 - high, high])

    def predict(self, X: Floats) -> Ints:
        is_high = self.decision_function(X) > 0
        return self.classes_[is_high.astype(int)]


@dataclass(frozen=True)
class LdaScorer:
    """The scores of `ShrinkageLda` refitted in every fold, computed for all folds at once."""

    rule: ClassRule
    settings: LdaSettings

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Line:
        """The model that is deployed."""
        low, high = self.rule.classes(ratings)
        estimator = ShrinkageLda(self.settings.shrinkage, self.settings.equal_priors)
        return estimator.fit(x[low | high], high[low | high]).line_

    def fit_many(self, z: Floats, ratings: Floats, train: Bools) -> tuple[Floats, Floats]:
        """Weights and intercepts for a few inner folds (folds, rows), which share their outer fold's classes."""
        return fit_folds(z, self.rule.classes(ratings)[:, None] & train, self.settings)

    def alternatives(self, ratings: Floats) -> list[Self]:
        """The same model at each shrinkage that tuning tries."""
        return [replace(self, settings=replace(self.settings, shrinkage=value)) for value in SHRINKAGES]

    def merit(self, scores: Floats, ratings: Floats) -> float:
        return float(class_auc(scores, ratings, self.rule.cuts(ratings)))

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        z = standardised(x)  # for conditioning alone, unless the settings say otherwise: each fold rescales
        quick = len(folds) >= _DOWNDATE_FROM_FOLDS and folds.withheld.shape[1] <= _DOWNDATE_MOST_WITHHELD
        downdater = Downdater(z, folds, self.settings) if quick else None
        scores = np.full((len(ratings), len(folds)), np.nan)
        for series, result in zip(ratings, scores, strict=True):
            cuts = self.rule.fold_cuts(series, folds)
            if downdater:
                for positions, shared in _by_labelling(series, cuts):
                    result[positions] = downdater.scores(membership(series, shared), positions)
            rest = np.flatnonzero(np.isnan(result))
            if rest.size:
                members = membership(series, cuts[rest]) & folds.train[rest]
                weights, intercept = fit_folds(z, members, self.settings)
                result[rest] = np.einsum("fp,fp->f", z[folds.test[rest]], weights) + intercept
        return scores


def _by_labelling(ratings: Floats, cuts: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
    """Groups of folds whose cuts label the rows alike, each with one such pair of cuts."""
    n_below = np.searchsorted(np.sort(ratings), cuts)
    labelling = n_below[:, 0] * (len(ratings) + 1) + n_below[:, 1]
    if (labelling == labelling[0]).all():
        yield slice(None), cuts[0]
        return
    for value in np.unique(labelling):
        positions = np.flatnonzero(labelling == value)
        yield positions, cuts[positions[0]]


def lda_settings(options: TrainOptions) -> LdaSettings:
    return LdaSettings(options.shrinkage, options.equal_priors, scale_in_fold=not options.is_study)


LDA = Family(lambda options: LdaScorer(class_rule(options), lda_settings(options)), takes=("tune", "max_channels"))
