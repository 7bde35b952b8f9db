"""The small PAF models, fitted to many training sets at once, which makes their nulls quick.

Each takes centred `x` shaped (sets, subjects, features) and returns (sets, 1 + features): the intercept, then
the weights. Tests hold them to scikit-learn's solutions.
"""

import numpy as np
from scipy.special import expit

from edge.arrays import Bools, Floats

LOGISTIC_C = 100.0  # a ridge too weak to move an estimate, which keeps it finite if the classes separate
SVM_C = 1.0


def with_intercept(x: Floats) -> Floats:
    return np.concatenate([np.ones((*x.shape[:-1], 1)), x], axis=-1)


def least_squares(x: Floats, y: Floats) -> Floats:
    """`y` is shared, or has a row for each set."""
    design = with_intercept(x)
    inverse = np.linalg.pinv(design.mT @ design, 1e-12, hermitian=True)
    return (inverse @ (design.mT @ y[..., None]))[..., 0]


def logistic(x: Floats, y: Bools, c: float = LOGISTIC_C) -> Floats:
    """Newton's method, with steps short enough not to overshoot."""
    design = with_intercept(x)
    ridge = np.diag(np.r_[1e-10, np.full(x.shape[-1], 1 / c)])
    weights = np.zeros((len(x), design.shape[-1], 1))
    for _ in range(200):
        p = expit(design @ weights)
        step = np.linalg.solve(
            design.mT @ (design * p * (1 - p)) + ridge, design.mT @ (y[:, None] - p) - ridge @ weights
        )
        size = np.abs(step).max(axis=1, keepdims=True)
        weights += step / np.maximum(size, 1)
        if size.max() < 1e-8:
            break
    return weights[..., 0]


def svm(x: Floats, y: Bools) -> Floats:
    """The exact linear SVM on one feature, with the two classes weighted equally.

    With the targets on the right, the dual puts equal mass on the lowest targets and the highest others. As that
    mass grows, the weight is the running sum of the gaps between them, and it stops where weight * gap reaches 2.
    """
    n_targets, n_others = int(y.sum()), int((~y).sum())
    side = np.where(x[:, y, 0].mean(axis=1) >= x[:, ~y, 0].mean(axis=1), 1.0, -1.0)
    edges = np.union1d(np.arange(n_targets + 1) * n_others, np.arange(n_others + 1) * n_targets)
    mass = np.diff(edges) / edges[-1] * SVM_C * len(y) / 2
    targets = np.sort(x[:, y, 0] * side[:, None])[:, edges[:-1] // n_others]
    others = np.sort(x[:, ~y, 0] * side[:, None])[:, n_others - 1 - edges[:-1] // n_targets]
    gaps = targets - others
    sums = np.cumsum(gaps * mass, axis=1)
    reached = (gaps > 0) & (sums * gaps >= 2)

    sets, stops, at = np.arange(len(x)), reached.any(axis=1), reached.argmax(axis=1)
    before = sums[sets, at] - gaps[sets, at] * mass[at]
    on_margin = 2 / np.where(stops, gaps[sets, at], 1)
    weight = np.where(stops, np.maximum(before, on_margin), sums[:, -1])
    # The last points with mass and the first without bound the intercept. It is taken midway.
    last = np.where(stops, at - (before > on_margin), -1)
    low = np.maximum(-1 - weight * others[sets, last], np.where(stops, 1 - weight * targets[sets, at], -np.inf))
    high = np.minimum(1 - weight * targets[sets, last], np.where(stops, -1 - weight * others[sets, at], np.inf))
    return np.column_stack([(low + high) / 2, weight * side])
