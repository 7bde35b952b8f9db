"""What validation asks of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from edge.arrays import Floats, Ints
from trainer.validation.splits import Folds


class Scorer(Protocol):
    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        """Fit on each fold's training rows of `x` (rows, features) and score its test row.

        `ratings` is (series, rows), one series for each shuffle, and the result is (series, folds), with NaN
        where a fold cannot be fitted. A model that selects features always keeps the last `n_fixed`.
        """


@dataclass(frozen=True)
class View:
    """The inputs of every row, as the folds at `positions` see them. `rejected`: a gate refuses their test rows."""

    x: Floats
    folds: Folds
    positions: Ints
    rejected: bool = False


Inputs = Callable[[Folds], list[View]]
"""Gives the views of some folds. A representation that has to be learned differs from block to block."""


def plain_inputs(x: Floats) -> Inputs:
    return lambda folds: [View(x, folds, np.arange(len(folds)))]


def out_of_fold(scorer: Scorer, views: list[View], ratings: Floats, extra: Floats | None = None) -> Floats:
    """Scores (series, folds) over all the views, with the columns of `extra` added to each."""
    scores = np.empty((len(ratings), sum(len(view.folds) for view in views)))
    for view in views:
        x = view.x if extra is None else np.hstack([view.x, extra])
        scores[:, view.positions] = scorer(x, ratings, view.folds, x.shape[1] - view.x.shape[1])
    return scores
