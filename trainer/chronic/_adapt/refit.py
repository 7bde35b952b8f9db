"""The rule that weighs old and new evidence. Arrays in, a line out.

Each sitting or person is taken to have its own level in every feature, and to share the contrast between high and
low pain. So levels are removed before the evidence is pooled, and the new level is put back afterwards. This is
supervised re-centring, with the midpoint of the two classes as the level.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage

from edge.arrays import Bools, Floats, Ints
from trainer.models.linear import Line
from trainer.validation._units import first_rows, means, numbered

LEAST_NEW_WEIGHT = 1 / 3


@dataclass(frozen=True)
class Evidence:
    """Rows of features (rows, features), each of high or low pain and of some group."""

    x: Floats
    high: Bools
    groups: Ints

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(self, x=self.x[rows], high=self.high[rows], groups=self.groups[rows])

    @property
    def has_both(self) -> bool:
        return bool(self.high.any() and not self.high.all())

    @property
    def contrast(self) -> Floats:
        """High less low: the mean over the groups that hold both, or over all rows if none does."""
        own = [rows for group in np.unique(self.groups) if (rows := self[self.groups == group]).has_both] or [self]
        return np.mean([each.x[each.high].mean(axis=0) - each.x[~each.high].mean(axis=0) for each in own], axis=0)

    @property
    def class_means(self) -> Floats:
        """Of each class in each group: (cells, features)."""
        return means(self.x, self._cells)

    @property
    def residuals(self) -> Floats:
        return self.x - self.class_means[self._cells]

    @property
    def _cells(self) -> Ints:
        return numbered(2 * self.groups + self.high)

    def levels(self, contrast: Floats) -> Floats:
        """For each row, the midpoint of its group's classes. `contrast` stands in where a group has only one."""
        first, groups = first_rows(self._cells), numbered(self.groups)
        midpoints = self.class_means - np.outer(self.high[first] - 0.5, contrast)
        return means(midpoints, groups[first])[groups]

    def centred(self, contrast: Floats) -> Self:
        return replace(self, x=self.x - self.levels(contrast))


def new_weight(old: Evidence, new: Evidence) -> float:
    """A third, or the new clips' share of all if that is more."""
    return max(LEAST_NEW_WEIGHT, len(new.x) / (len(old.x) + len(new.x)))


def discriminant(parts: list[tuple[Evidence, float]], shrinkage: float | None = None) -> Floats:
    """The weights of LDA on several sets of rows, each with its share. Within a set, both classes weigh the same.

    The covariance is shrunk towards its diagonal, by Ledoit and Wolf's rule unless `shrinkage` is given.
    """
    x, high = np.vstack([part.x for part, _ in parts]), np.concatenate([part.high for part, _ in parts])
    weights = np.concatenate([share / np.bincount(part.high)[part.high.astype(int)] for part, share in parts])
    low_mean, high_mean = (np.average(x[rows], axis=0, weights=weights[rows]) for rows in (~high, high))
    residuals = x - np.where(high[:, None], high_mean, low_mean)
    sd = np.sqrt(np.average(residuals**2, axis=0, weights=weights))
    sd[sd < 1e-12] = np.inf
    z = residuals / sd
    shrinkage = ledoit_wolf_shrinkage(z, assume_centered=True) if shrinkage is None else shrinkage
    covariance = (1 - shrinkage) * (z.T * weights) @ z / weights.sum() + shrinkage * np.eye(len(sd))
    return np.asarray(np.linalg.lstsq(covariance, (high_mean - low_mean) / sd)[0] / sd)


def refitted(old: Evidence, new: Evidence, shrinkage: float | None = None) -> Line:
    """LDA on both, each group centred on its own level, with a score of 0 at the new level. Both need both classes."""
    contrast, weight = old.contrast, new_weight(old, new)
    weights = discriminant([(old.centred(contrast), 1 - weight), (new.centred(contrast), weight)], shrinkage)
    return Line(new.levels(contrast).mean(axis=0), weights, 0.0)


def held_out_groups(
    evidence: Evidence, blocks: Ints, counts: tuple[int, int], shrinkage: float | None
) -> list[dict[str, float]]:
    """Each group in turn is new: the others are adapted with its first clips, and its other blocks are scored.

    `counts` are the low and high clips to adapt with; at most half of a class is taken. A group that lacks two
    clips of either class is not tested. One with no other blocks is scored on the rest of the `same_blocks`, which
    flatters it: the refit also learns whatever else sets those blocks apart.
    """
    found = []
    for group in np.unique(evidence.groups):
        is_own = evidence.groups == group
        own, old, block = evidence[is_own], evidence[~is_own], blocks[is_own]
        classes = [np.flatnonzero(members) for members in (~own.high, own.high)]
        if min(map(len, classes)) < 2 or not old.has_both:
            continue
        given = np.concatenate([rows[: min(n, len(rows) // 2)] for rows, n in zip(classes, counts, strict=True)])
        new, rest = own[given], own[~np.isin(block, block[given])]
        if same_blocks := not rest.has_both:
            rest = own[np.setdiff1d(np.arange(len(own.x)), given)]
        pooled = replace(old, groups=np.zeros_like(old.groups))
        before = Line(pooled.levels(pooled.contrast)[0], discriminant([(pooled, 1)], shrinkage), 0.0)
        after = refitted(old, new, shrinkage) if new.has_both else replace(before, center=new.levels(old.contrast)[0])
        scores = {"before": _balanced_accuracy(before, rest), "after": _balanced_accuracy(after, rest)}
        tested = {"n_adapted": len(new.x), "n_tested": len(rest.x), "same_blocks": same_blocks}
        found.append({"group": int(group), **tested, **scores})
    return found


def _balanced_accuracy(line: Line, rows: Evidence) -> float:
    right = (line.score(rows.x) >= 0) == rows.high
    return float(right[rows.high].mean() + right[~rows.high].mean()) / 2
