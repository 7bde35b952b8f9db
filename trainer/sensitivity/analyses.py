"""What the papers report beside each model: coefficients, the training-size curve, tails and all twelve classifiers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import Any, get_args

import numpy as np
from scipy import stats
from scipy.special import expit

from edge.arrays import Floats, Ints
from edge.progress import track
from trainer.sensitivity.batch import with_intercept
from trainer.sensitivity.models import ConnectivityLearner, Model
from trainer.sensitivity.options import Classifier
from trainer.sensitivity.statistics import pearson
from trainer.sensitivity.validation import Fold, Task, against_null, f1, leave_one_out, shuffles
from trainer.validation import metrics

TAIL_PERCENTS = (10, 20, 30, 40, 50)
MAX_TRAINING_SETS = 1000
MAX_CURVE_POINTS = 20


def coefficients(model: Model, names: Sequence[str], logistic: bool) -> list[dict[str, Any]]:
    """For each input in its own unit: the change in rating or in log odds, its 95% interval, and p (t or Wald)."""
    design = with_intercept(model.z)
    weights = np.r_[model.estimator.intercept_, np.ravel(model.estimator.coef_)]
    if logistic:
        p = expit(design @ weights)
        penalty = np.diag(np.r_[0, np.full(len(names), 1 / model.estimator.C)])
        covariance, distribution = np.linalg.pinv(design.T * (p * (1 - p)) @ design + penalty), stats.norm()
    else:
        freedom = len(design) - design.shape[1]
        variance = ((model.y - design @ weights) ** 2).sum() / freedom
        covariance, distribution = variance * np.linalg.pinv(design.T @ design), stats.t(freedom)
    estimates, errors = weights[1:] / model.sd, np.sqrt(np.maximum(np.diag(covariance)[1:], 1e-300)) / model.sd
    reach = distribution.isf(0.025)
    return [
        {
            "input": name,
            "estimate": b,
            "interval": (b - reach * se, b + reach * se),
            "p": 2 * distribution.sf(abs(b / se)),
        }
        for name, b, se in zip(names, estimates, errors, strict=True)
    ]


def training_size_curve(task: Task, rows: Ints, rng: np.random.Generator) -> list[dict[str, Any]]:
    """r between ratings and all predictions from training sets of each size (Furman et al. 2018).

    Every set of a size is tried where there are few, and a random sample otherwise.
    """
    n, smallest = len(rows), max(3, task.learner.x.shape[1] + 1)
    curve = []
    for size in np.unique(np.linspace(smallest, n - 1, MAX_CURVE_POINTS).round().astype(int)).tolist():
        if comb(n, size) <= MAX_TRAINING_SETS:
            orders = np.array([[*chosen, *np.setdiff1d(rows, chosen)] for chosen in combinations(rows, size)])
        else:
            orders = np.vstack(list(shuffles(rows, MAX_TRAINING_SETS, rng)))
        train, test = orders[:, :size], orders[:, size:]
        predicted = task.learner.scores(train, task.ratings[train], test)
        curve.append(
            {"n_train": size, "r": pearson(predicted.ravel(), task.ratings[test].ravel()), "n_sets": len(orders)}
        )
    return curve


def tails(
    task: Task, train: Ints, other_study: Ints | None, n_permutations: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """F1 of finding the most and the least sensitive 10 to 50% (Furman et al. 2020), with its null.

    It is leave-one-out within `train`, or else one model tested on `other_study`, whose targets are its own tail.
    """
    folds, results = leave_one_out(len(train)), []
    for tail, sign in (("top", 1), ("bottom", -1)):
        for percent in track(TAIL_PERCENTS, f"Finding the {tail} 10 to 50%"):
            own = Task(task.learner, sign * task.ratings, percent / 100)
            if other_study is None:
                targets, scores = own.classes(train), own.held_out(train, folds)[0]
                null = own.null_scores(train, folds, n_permutations, rng)
            else:
                targets, scores = own.classes(other_study), own.test_scores(train, other_study)
                pairs = zip(
                    shuffles(train, n_permutations, rng), shuffles(other_study, n_permutations, rng), strict=True
                )
                parts = [own.learner.scores(rows, own.labels(train), others) for rows, others in pairs]
                null = np.vstack([np.empty((0, len(other_study))), *parts])
            observed = float(f1(scores > 0, targets))
            figures = {"tail": tail, "percent": percent, "n_targets": int(targets.sum()), "f1": observed}
            results.append(figures | against_null(observed, f1(null > 0, targets)))
    return results


def classifier_table(
    task: Task, train: Ints, folds: list[Fold], test: Ints, show_inflation: bool
) -> list[dict[str, Any]]:
    """All twelve on the same folds. `unnested` chooses features once from all training subjects, as the paper did."""
    assert isinstance(task.learner, ConnectivityLearner)

    def figures(scores: Floats, rows: Ints) -> dict[str, float]:
        sensitive = task.ratings[rows] >= task.cut(train)
        return metrics.rates(scores > 0, sensitive) | {"auc": float(metrics.auc(scores, sensitive))}

    leaked, table = task.learner.select(train, task.labels(train)), []
    for name in track(get_args(Classifier), "Comparing classifiers"):
        learner = replace(task.learner, classifier=name)
        nested, unnested = replace(task, learner=learner), replace(task, learner=replace(learner, preselected=leaked))
        table.append(
            {
                "classifier": name,
                "nested": figures(nested.held_out(train, folds)[0], train),
                "unnested": figures(unnested.held_out(train, folds)[0], train) if show_inflation else None,
                "test": figures(nested.test_scores(train, test), test) if test.size else None,
            }
        )
    return table
