"""Blocks and groups: rows that belong together, and so are held out, counted and resampled as one."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import stdtrit

from edge.arrays import Bools, Floats, Ints
from trainer.validation._ranks import placements

Design = Literal["reports", "blocks", "groups"]

_PAUSE_DAYS = 1 / 24  # a longer pause between two blocks ends a sitting


def numbered(labels: Ints) -> Ints:
    """The same division of the rows, numbered from 0 in order of appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def first_rows(labels: Ints) -> Ints:
    """The first row of each of the `numbered` labels."""
    return np.unique(labels, return_index=True)[1]


def means(values: Floats, labels: Ints) -> Floats:
    """(rows, ...) to (labels, ...), for `numbered` labels."""
    sums = np.zeros((labels.max(initial=-1) + 1, *values.shape[1:]))
    np.add.at(sums, labels, values)
    return np.asarray((sums.T / np.bincount(labels)).T)


@dataclass(frozen=True)
class Units:
    """Each row's block and stratum, for rows in time order. A row that is no window of a block is its own block.

    Ratings are compared only within a stratum. The design says what those are, and what is held out and counted:
    "groups": the strata are the user's groups, which are held out and counted.
    "blocks": the strata are sittings in which the rating changes. Blocks are held out and counted.
    "reports": blocks lie apart or share their sitting's rating, as a diary's clips do. Each counts as one report.
    """

    design: Design
    blocks: Ints
    strata: Ints

    @classmethod
    def of(cls, blocks: Ints | None, groups: Ints | None, days: Floats | None, ratings: Floats) -> Self | None:
        """None if the rows are plain reports."""
        if groups is not None:
            return cls("groups", np.arange(len(groups)) if blocks is None else blocks, groups)
        if blocks is None:
            return None
        pauses = np.diff(days, prepend=days[0]) > _PAUSE_DAYS if days is not None else np.zeros(len(blocks))
        sittings = np.cumsum(pauses).astype(int)
        varies = means(np.abs(ratings - ratings[first_rows(sittings)][sittings]), sittings) > 0
        return cls("blocks" if varies[sittings].mean() >= 0.5 else "reports", blocks, sittings)

    def __getitem__(self, rows: Ints | Bools) -> "Units":
        return Units(self.design, self.blocks[rows], self.strata[rows])

    @property
    def held_out(self) -> Ints:
        """Each row's unit, from 0 in order of appearance."""
        return numbered(self.strata if self.design == "groups" else self.blocks)

    def count(self, rows: Bools | Ints) -> int:
        """The blocks that have one of these rows."""
        return len(np.unique(self.blocks[rows]))

    def n_contrasted(self, classes: Bools) -> int:
        """The groups that hold both classes (2, rows); or, in the sittings that do, the blocks of the scarcer class."""
        strata = np.intersect1d(self.strata[classes[0]], self.strata[classes[1]])
        if self.design == "groups":
            return len(strata)
        return min(self.count(members & np.isin(self.strata, strata)) for members in classes)

    def shuffled(self, values: Floats, n_shuffles: int, seed: int) -> Floats:
        """One value a row, with the blocks' values permuted within each stratum: (shuffles, rows)."""
        blocks, rng = numbered(self.blocks), np.random.default_rng(seed)
        first = first_rows(blocks)
        strata = self.strata[first] * (self.design != "reports")
        series = np.tile(values[first], (n_shuffles, 1))
        for stratum in np.unique(strata):
            series[:, strata == stratum] = rng.permuted(series[:, strata == stratum], axis=1)
        return series[:, blocks]

    def auc_interval(self, scores: Floats, high: Bools, minus: Floats | None = None) -> tuple[float, float]:
        """A 95% interval for the AUC, or for its lead over that of `minus`, with the units as the sample.

        It is DeLong's variance for clustered data, with Student's t.
        """
        known = ~np.isnan(scores if minus is None else scores + minus)
        high, units = high[known], self[known].held_out
        if high.all() or not high.any() or not (n_free := int(units.max())):
            return np.nan, np.nan
        wins = placements(scores[known], high) - (0 if minus is None else placements(minus[known], high))
        estimate = wins[high].mean()
        influence = np.bincount(units, (wins - estimate) / np.where(high, high.sum(), (~high).sum()))
        margin = stdtrit(n_free, 0.975) * np.sqrt((n_free + 1) / n_free * np.sum(influence**2))
        return float(max(estimate - margin, 0 if minus is None else -1)), float(min(estimate + margin, 1))
