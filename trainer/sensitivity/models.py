"""Each family of models: fitting one to keep, and scoring held-out subjects for validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import stats
from sklearn import config_context
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from edge.arrays import Floats, Ints
from trainer.sensitivity import batch
from trainer.sensitivity.options import Classifier, Family, ModelOptions

MIN_DISTANCE = 1e-6
# Hsiao's Gaussian scales of 3, 12 and 48 are these multiples of the root of their 145 features.
_GAUSSIAN_SCALES = {"fine": 0.25, "medium": 1.0, "coarse": 4.0}
_DEGREES = {"quadratic": 2, "cubic": 3}
_NEIGHBOURS = {"fine": 1, "coarse": 100}
_METRICS: dict[str, dict[str, Any]] = {"cosine": {"metric": "cosine"}, "cubic": {"p": 3}}


def _squared_inverse(distances: Floats) -> Floats:
    return 1 / np.maximum(distances, MIN_DISTANCE) ** 2


def make_classifier(name: Classifier, n_subjects: int, n_features: int) -> Any:
    """One of Table 1 in Hsiao et al. 2021, for z-scored features."""
    kind = name.partition("-")[0]
    if name.endswith("knn"):
        k = min(_NEIGHBOURS.get(kind, 10), n_subjects)
        weights = _squared_inverse if kind == "weighted" else "uniform"
        return KNeighborsClassifier(k, weights=weights, algorithm="brute", **_METRICS.get(kind, {}))
    if kind == "linear":
        return SVC(kernel="linear", C=1 / n_features)  # the same as dividing the kernel by the number of features
    if kind in _DEGREES:
        return SVC(kernel="poly", degree=_DEGREES[kind], gamma=1 / n_features, coef0=1)
    return SVC(kernel="rbf", gamma=1 / (_GAUSSIAN_SCALES[kind] ** 2 * n_features))


class ExactSvm:
    """`batch.svm` as an estimator. Where several intercepts are optimal, LIBSVM's choice turns on rounding, so
    keeping its fit could keep another model than the one that was validated."""

    def fit(self, z: Floats, y: Any) -> "ExactSvm":
        self.intercept_, self.coef_ = np.split(batch.svm(z[None], y)[0], [1])
        return self

    def decision_function(self, z: Floats) -> Floats:
        return z @ self.coef_ + self.intercept_


def mean_and_sd(x: Floats, scale: bool = True) -> tuple[Floats, Floats]:
    """Along the subjects' axis, -2, skipping NaN. The SD is 1 for a constant, or without `scale`."""
    known = ~np.isnan(x)
    count = np.maximum(known.sum(axis=-2, keepdims=True), 1)
    mean = np.where(known, x, 0).sum(axis=-2, keepdims=True) / count
    sd = np.sqrt((np.where(known, x - mean, 0) ** 2).sum(axis=-2, keepdims=True) / count)
    return mean, np.where(scale & (sd > 1e-12 * np.abs(mean)), sd, 1)


@dataclass(frozen=True)
class Model:
    """A scikit-learn estimator on the z-scores of `columns`, with the training mean for a missing value.

    `z` and `y` are what it was fitted to.
    """

    columns: Ints
    mean: Floats
    sd: Floats
    estimator: Any
    z: Floats
    y: Floats

    @classmethod
    def fit(cls, estimator: Any, x: Floats, y: Floats, columns: Ints, scale: bool = True) -> "Model":
        """`x` holds only `columns`."""
        mean, sd = mean_and_sd(x, scale)
        z = np.nan_to_num((x - mean) / sd)
        with config_context(assume_finite=True, skip_parameter_validation=True):
            return cls(columns, mean[0], sd[0], estimator.fit(z, y), z, y)

    def score(self, x: Floats) -> Floats:
        """Higher is more sensitive. A classifier's boundary is 0."""
        z = np.nan_to_num((x[:, self.columns] - self.mean) / self.sd)
        if isinstance(self.estimator, KNeighborsClassifier):
            return self.estimator.predict_proba(z)[:, 1] - 0.5
        if isinstance(self.estimator, LinearRegression):
            return self.estimator.predict(z)
        return self.estimator.decision_function(z)


@dataclass(frozen=True)
class PafLearner:
    """A `ridge` acts on the inputs in their own units, so they are then centred but not scaled."""

    family: Family
    x: Floats
    ridge: float = 0.0

    @property
    def _c(self) -> float:
        return 1 / self.ridge if self.ridge else batch.LOGISTIC_C

    def fit(self, train: Ints, y: Floats) -> Model:
        estimator = {
            "linear": LinearRegression(),
            "logistic": LogisticRegression(C=self._c, solver="newton-cholesky", tol=1e-10),
            "svm": ExactSvm(),
        }[self.family]
        return Model.fit(estimator, self.x[train], y, np.arange(self.x.shape[1]), scale=not self.ridge)

    def scores(self, train: Ints, y: Floats, test: Ints) -> Floats:
        x = self.x[train]
        mean, sd = mean_and_sd(x, scale=not self.ridge)
        solvers: dict[str, Any] = {
            "linear": batch.least_squares,
            "logistic": partial(batch.logistic, c=self._c),
            "svm": batch.svm,
        }
        weights = solvers[self.family]((x - mean) / sd, y)
        return (batch.with_intercept((self.x[test] - mean) / sd) @ weights[..., None])[..., 0]


@dataclass(frozen=True)
class ConnectivityLearner:
    """Selects features on the training rows alone, unless `preselected` gives them."""

    x: Floats
    p_limits: Floats
    classifier: Classifier
    preselected: Ints | None = None
    family: Family = "connectivity"

    @cached_property
    def _moments(self) -> Floats:
        """Presence, value and square of each feature, so that a group's sums are one product with its members.

        t does not change with a feature's offset and scale; removing them only keeps the sums accurate.
        """
        mean, sd = mean_and_sd(self.x)
        z = np.nan_to_num((self.x - mean) / sd)
        return np.hstack([~np.isnan(self.x), z, z**2])

    @cached_property
    def _critical_t(self) -> tuple[Floats, Ints]:
        """A table by degrees of freedom and distinct limit, and each feature's column in it."""
        limits, which = np.unique(self.p_limits, return_inverse=True)
        return stats.t.isf(limits / 2, np.maximum(np.arange(len(self.x)), 1)[:, None]), which

    def t_values(self, train: Ints, y: Floats) -> tuple[Floats, Ints]:
        """Student's t of the sensitive against the rest, and its degrees of freedom. t is 0 where undefined."""
        members = np.zeros((2, len(self.x)))
        members[y.astype(int), train] = 1
        count, total, squares = np.split(members @ self._moments, 3, axis=1)
        freedom = count.sum(axis=0) - 2
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = total / count
            variance = np.maximum((squares - total * mean).sum(axis=0) / freedom, 1e-12)
            t = (mean[1] - mean[0]) / np.sqrt(variance * (1 / count).sum(axis=0))
        return np.where(np.isfinite(t) & (freedom > 0), t, 0), np.maximum(freedom, 0).astype(int)

    def select(self, train: Ints, y: Floats) -> Ints:
        """The features under their limit of p, or the best one if there are none."""
        t, freedom = self.t_values(train, y)
        critical, which = self._critical_t
        passed = np.flatnonzero(np.abs(t) > critical[freedom, which])
        return passed if passed.size else np.array([np.abs(t).argmax()])

    def fit(self, train: Ints, y: Floats) -> Model:
        columns = self.select(train, y) if self.preselected is None else self.preselected
        estimator = make_classifier(self.classifier, len(train), len(columns))
        return Model.fit(estimator, self.x[np.ix_(train, columns)], y, columns)

    def scores(self, train: Ints, y: Floats, test: Ints) -> Floats:
        return np.array([self.fit(rows, y).score(self.x[others]) for rows, others in zip(train, test, strict=True)])


_Recipe = PafLearner | ConnectivityLearner
"""Rows are positions in `x`. `y` has the training rows' ratings for `linear`, and their classes otherwise.

`scores` takes several sets of rows, (sets, rows), and gives each one's test scores from a fit to its training rows.
"""


def make_learner(family: Family, x: Floats, names: Sequence[str], options: ModelOptions) -> _Recipe:
    if family != "connectivity":
        return PafLearner(family, x, options.ridge)
    limits = [options.select_p_aec if name.casefold().startswith("aec_") else options.select_p for name in names]
    return ConnectivityLearner(x, np.array(limits), options.classifier)
