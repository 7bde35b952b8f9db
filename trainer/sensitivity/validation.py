"""Held-out scores of subjects, and their null distributions.

A null shuffles whose EEG goes with whose rating. Folds and classes stay with the ratings, and everything that
is learned from the EEG, selection included, is learned again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge import progress
from edge.arrays import Bools, Floats, Ints
from trainer.sensitivity.models import _Recipe
from trainer.sensitivity.statistics import pearson
from trainer.validation import metrics
from trainer.validation._intervals import independent_interval

_SETS_AT_ONCE = 250

Fold = tuple[Ints, Ints]


def class_cut(ratings: Floats, share: float) -> float:
    """The rating from which subjects count as sensitive: the one that takes in the nearest to `share` of them.

    Ties stay together, and both classes have members unless all ratings are equal.
    """
    values, counts = np.unique(ratings, return_counts=True)
    from_each = counts[::-1].cumsum()[::-1]
    return float(values[1 + np.abs(from_each[1:] - share * len(ratings)).argmin()] if len(values) > 1 else values[0])


def leave_one_out(n_subjects: int) -> list[Fold]:
    everyone = np.arange(n_subjects)
    return [(np.delete(everyone, one), everyone[one : one + 1]) for one in everyone]


def stratified_folds(sensitive: Bools, n_folds: int, rng: np.random.Generator) -> list[Fold]:
    """Each class is shuffled and dealt out in turn."""
    order = np.lexsort((rng.random(len(sensitive)), sensitive))
    return [(np.setdiff1d(order, order[k::n_folds]), order[k::n_folds]) for k in range(min(n_folds, len(order)))]


@dataclass(frozen=True)
class Task:
    """`ratings` has a value for each row of the learner's `x`. `share` of the subjects count as sensitive."""

    learner: _Recipe
    ratings: Floats
    share: float

    def cut(self, rows: Ints) -> float:
        return class_cut(self.ratings[rows], self.share)

    def classes(self, rows: Ints) -> Bools:
        return self.ratings[rows] >= self.cut(rows)

    def labels(self, train: Ints) -> Any:
        """What a model learns from these rows. The boundary between classes comes from them alone."""
        return self.ratings[train] if self.learner.family == "linear" else self.classes(train)

    def boundary(self, train: Ints) -> float:
        """The score above which a subject is called sensitive."""
        if self.learner.family != "linear":
            return 0.0
        ratings, cut = self.ratings[train], self.cut(train)
        return float(cut + ratings[ratings < cut].max()) / 2

    def test_scores(self, train: Ints, test: Ints) -> Floats:
        return self.learner.scores(train[None], self.labels(train), test[None])[0]

    def held_out(self, rows: Ints, folds: list[Fold], sources: Ints | None = None) -> Floats:
        """Scores, (sets, rows). Subject i has the rating of `rows[i]` and the EEG of `sources[set, i]`.

        Where the folds are dealt several times, a subject gets the median of its scores. A mean would follow the huge
        log odds of the odd fold whose classes separate.
        """
        sources = rows[None] if sources is None else sources
        n_repeats = np.bincount(np.concatenate([test for _, test in folds])).max()
        scores, repeat = np.full((*sources.shape, n_repeats), np.nan), np.zeros(len(rows), dtype=int)
        for train, test in folds:
            labels = self.labels(rows[train])
            scores[:, test, repeat[test]] = self.learner.scores(sources[:, train], labels, sources[:, test])
            repeat[test] += 1
        return np.median(scores, axis=-1)

    def null_scores(self, rows: Ints, folds: list[Fold], n_permutations: int, rng: np.random.Generator) -> Floats:
        parts: list[Floats] = [np.empty((0, len(rows)))]
        with progress.task("Testing against chance", total=n_permutations) as advance:
            for sources in shuffles(rows, n_permutations, rng):
                parts.append(self.held_out(rows, folds, sources))
                advance(len(sources))
        return np.vstack(parts)


def shuffles(rows: Ints, n_permutations: int, rng: np.random.Generator) -> Iterator[Ints]:
    for done in range(0, n_permutations, _SETS_AT_ONCE):
        yield rng.permuted(np.tile(rows, (min(_SETS_AT_ONCE, n_permutations - done), 1)), axis=1)


def f1(called: Bools, targets: Bools) -> Floats:
    """Along the last axis."""
    return 2 * (called & targets).sum(axis=-1) / (called.sum(axis=-1) + targets.sum(axis=-1))


def against_null(observed: float, null: Floats) -> dict[str, Any]:
    known = null[~np.isnan(null)]
    return {"p": metrics.permutation_p(observed, null), "null_95": np.quantile(known, 0.95) if known.size else np.nan}


def auc_with_interval(scores: Floats, sensitive: Bools) -> dict[str, Any]:
    auc = float(metrics.auc(scores, sensitive))
    return {"auc": auc, "auc_interval": independent_interval(auc, sensitive.sum(), (~sensitive).sum())}


@dataclass(frozen=True)
class Scored:
    """Subjects scored by models that did not see them, and `null_scores` (permutations, subjects) to match."""

    scores: Floats
    null_scores: Floats
    ratings: Floats
    sensitive: Bools
    boundary: float
    regression: bool

    @property
    def statistic(self) -> str:
        return "r" if self.regression else "auc"

    def _statistic(self, scores: Floats) -> Floats:
        return pearson(scores, self.ratings) if self.regression else metrics.auc(scores, self.sensitive)

    @property
    def observed(self) -> float:
        return float(self._statistic(self.scores))

    @property
    def null(self) -> Floats:
        return self._statistic(self.null_scores) if len(self.null_scores) else np.empty(0)

    def figures(self) -> dict[str, Any]:
        called = self.scores > self.boundary
        rates = metrics.rates(called, self.sensitive)
        null_accuracy = ((self.null_scores > self.boundary) == self.sensitive).mean(axis=1)
        return {
            "n": len(self.scores),
            "n_sensitive": int(self.sensitive.sum()),
            **auc_with_interval(self.scores, self.sensitive),
            **rates,
            "accuracy_p": metrics.permutation_p(rates["accuracy"], null_accuracy),
            self.statistic: self.observed,
            **against_null(self.observed, self.null),
        }


def cross_validate(task: Task, rows: Ints, folds: list[Fold], n_permutations: int, rng: np.random.Generator) -> Scored:
    return Scored(
        task.held_out(rows, folds)[0],
        task.null_scores(rows, folds, n_permutations, rng),
        task.ratings[rows],
        task.classes(rows),
        task.boundary(rows),
        task.learner.family == "linear",
    )


def score_others(
    task: Task, train: Ints, test: Ints, cut: float, n_permutations: int, rng: np.random.Generator
) -> Scored:
    """One model's scores of other subjects. Its null shuffles those scores among them."""
    scores = task.test_scores(train, test)
    null = rng.permuted(np.tile(scores, (n_permutations, 1)), axis=1)
    ratings = task.ratings[test]
    return Scored(scores, null, ratings, ratings >= cut, task.boundary(train), task.learner.family == "linear")


def random_split_aucs(task: Task, rows: Ints, n_test: int, n_splits: int, rng: np.random.Generator) -> Floats:
    """Test AUCs of splits that are drawn without regard to class. Those that leave a side one class are skipped."""
    aucs = []
    for _ in progress.track(range(n_splits), "Trying other splits"):
        test, train = np.split(rng.permutation(rows), [n_test])
        sensitive = task.ratings[test] >= task.cut(train)
        if np.ptp(task.ratings[train]) and 0 < sensitive.sum() < n_test:
            aucs.append(metrics.auc(task.test_scores(train, test), sensitive))
    return np.array(aucs)
