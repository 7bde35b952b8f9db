"""Shrinkage LDA as a scikit-learn estimator. `trainer.models.lda` serves it, and is tested against it."""

from typing import Literal, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from edge.arrays import Floats, Ints
from trainer.models.linear import Line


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
