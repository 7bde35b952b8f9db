"""Choosing a few channels inside the training folds."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints
from trainer.validation.scaling import standardised
from trainer.validation.scoring import Scorer
from trainer.validation.splits import Folds

_MIN_CHOICE_ROWS = 4


def forward_selection(x: Floats, ratings: Floats, channel_of: Ints, most: int) -> Ints:
    """For each series of ratings, `most` channels in the order in which they help: (series, most).

    Each step takes the channel that explains most of what the channels before it, and the fixed columns, leave of
    the rating, for the freedom that it adds. `channel_of` numbers the channel of each column, with -1 for a fixed one.
    """
    z, centred = standardised(x), ratings - ratings.mean(axis=1, keepdims=True)
    order = np.empty((len(ratings), most), dtype=int)
    for step in range(most):
        taken, group = np.unique(np.sort(order[:, :step]), axis=0, return_inverse=True)
        for index, channels in enumerate(taken):
            members = np.flatnonzero(group.ravel() == index)
            order[members, step] = _best_addition(z, centred[members], channel_of, channels)
    return order


def _best_addition(z: Floats, ratings: Floats, channel_of: Ints, taken: Ints) -> Ints:
    """By the marginal likelihood of a ridge regression, which stays defined with more columns than rows."""
    known = z[:, np.isin(channel_of, [-1, *taken])]
    penalty = 4.0 * np.bincount(channel_of[channel_of >= 0]).mean()  # expects a channel to explain a fifth
    projection = np.linalg.solve(known.T @ known + penalty * np.eye(known.shape[1]), known.T)
    left, unexplained = z - known @ (projection @ z), ratings - ratings @ known @ projection
    total, cross = np.einsum("sn,sn->s", ratings, unexplained), unexplained @ z
    cost = np.full((channel_of.max() + 1, len(ratings)), np.inf)
    for channel in np.setdiff1d(np.arange(len(cost)), taken):
        own = channel_of == channel
        gram = z[:, own].T @ left[:, own] / penalty + np.eye(own.sum())
        explained = np.einsum("sp,ps->s", cross[:, own], np.linalg.solve(gram, cross[:, own].T)) / penalty
        cost[channel] = (len(z) - 1) * np.log(np.maximum(total - explained, 1e-12)) + np.linalg.slogdet(gram)[1]
    return cost.argmin(axis=0)


@dataclass(frozen=True)
class ChannelScorer:
    """`learner` on the best `most` channels. `channel_of` numbers the channel of each column but the fixed ones.

    The choice is made once for each block of folds, from the rows that all of them may train on, and afresh for
    every shuffle.
    """

    learner: Scorer
    channel_of: Ints
    most: int

    def chosen(self, x: Floats, ratings: Floats) -> Ints:
        """The channels for each series of `ratings`, the most useful first."""
        return forward_selection(x, ratings, self._numbers(x), min(self.most, self.channel_of.max() + 1))

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        if n_fixed == x.shape[1]:  # a model without the brain
            return self.learner(x, ratings, folds, n_fixed)
        scores = np.full((len(ratings), len(folds)), np.nan)
        for positions, rows in folds.blocks():
            if rows.sum() < _MIN_CHOICE_ROWS:
                continue
            block = folds[positions]
            choices, group = np.unique(np.sort(self.chosen(x[rows], ratings[:, rows])), axis=0, return_inverse=True)
            for index, channels in enumerate(choices):
                members = np.flatnonzero(group.ravel() == index)
                own = x[:, self._columns(x, channels)]
                scores[np.ix_(members, positions)] = self.learner(own, ratings[members], block, n_fixed)
        return scores

    def _numbers(self, x: Floats) -> Ints:
        return np.append(self.channel_of, np.full(x.shape[1] - len(self.channel_of), -1))

    def _columns(self, x: Floats, channels: Ints) -> Ints:
        return np.flatnonzero(np.isin(self._numbers(x), [-1, *channels]))
