"""Which ratings count as high pain and which as low."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from trainer._median import median
from trainer.validation.splits import Folds

MIN_CLASS_ROWS = 4
MIN_CLASS_FRACTION = 0.02

# Of each series' training ratings in each fold: the values at some ranks (folds, k), and how many are below some
# values (series, folds, k). Both give (series, folds, k).
_OrderStatistics = tuple[Callable[[Ints], Floats], Callable[[Floats], Ints]]


@dataclass(frozen=True)
class ClassRule:
    """A fixed `threshold`, the outer `percentiles`, or else the median, as `median_cut` places it.

    A model's labels come from the ratings of its own training fold, unless `in_fold` is off. Its scores are
    then judged against one set of labels, from all the ratings, which no model sees.
    """

    threshold: float | None = None
    percentiles: float | None = None
    in_fold: bool = True

    @property
    def _quantiles(self) -> Floats:
        low = 0.5 if self.percentiles is None else self.percentiles / 100
        return np.array([low, 1 - low])

    def _from_quantiles(self, values: Floats) -> Floats:
        low, high = values[..., 0], values[..., 1]
        return np.stack([np.minimum(np.nextafter(low, np.inf), high), high], axis=-1)

    def cuts(self, ratings: Floats) -> Floats:
        """Low pain is below the first cut; high pain is at or above the second."""
        if self.threshold is not None:
            return np.full(2, float(self.threshold))
        if self.percentiles is None:
            return np.full(2, median_cut(ratings))
        return self._from_quantiles(np.quantile(ratings, self._quantiles))

    def fold_cuts(self, ratings: Floats, folds: Folds) -> Floats:
        """`cuts` of each fold's training ratings, without sorting each fold: (..., rows) to (..., folds, 2)."""
        series, shape = np.atleast_2d(ratings), (*ratings.shape[:-1], len(folds), 2)
        if self.threshold is not None or not self.in_fold or not folds.pool.any():
            shuffles = (np.sort(series) == np.sort(series[0])).all()  # which all have the same cuts
            cuts = np.array([self.cuts(series[0])] * len(series) if shuffles else list(map(self.cuts, series)))
            return cuts.repeat(len(folds), axis=0).reshape(shape)
        if self.percentiles is None and (medians := _firm_medians(series, folds)) is not None:
            return medians.repeat(2 * len(folds)).reshape(shape)
        is_coarse = len(np.unique(series)) < folds.pool.sum() - folds._sizes.min()
        value_at, n_below = (_tallied if is_coarse else _sorted_once)(series, folds)
        last = np.maximum(folds._sizes - 1, 0)
        position = last[:, None] * self._quantiles[: 1 if self.percentiles is None else 2]
        below = np.floor(position).astype(int)
        lower, upper = value_at(below), value_at(np.minimum(below + 1, last[:, None]))
        cuts = self._from_quantiles((lower + (upper - lower) * (position - below))[..., [0, -1]])
        if self.percentiles is None:
            either = np.stack([cuts[..., 1], np.nextafter(cuts[..., 1], np.inf)], axis=-1)
            n_low = n_below(either)
            moved = _ties_are_low(n_low[..., 0], last + 1 - n_low[..., 1], last + 1)
            cuts[moved] = either[moved, 1:]
        return cuts.reshape(shape)

    def classes(self, ratings: Floats) -> Bools:
        """Membership of the low and of the high class: (2, rows)."""
        return membership(ratings, self.cuts(ratings))


def median_cut(values: Floats) -> float:
    """The value from which a median split is high. Ties are high, unless that leaves the low class nearly empty."""
    middle = np.median(values)
    moved = _ties_are_low((values < middle).sum(), (values > middle).sum(), len(values))
    return float(values[values > middle].min() if moved else middle)


def _sorted_once(series: Floats, folds: Folds) -> _OrderStatistics:
    """For folds that each lack a few rows of the pool: its sorted ratings, stepping over those holes."""
    pool, each = np.flatnonzero(folds.pool), np.arange(len(series))[:, None]
    order = pool[np.argsort(series[:, pool])]
    ordered, rank = series[each, order], np.full((len(series), series.shape[1] + 1), series.shape[1] + 1)
    rank[each, order] = np.arange(len(pool))
    holes = np.moveaxis(np.sort(rank[:, folds.withheld]), 2, 0)[..., None]

    def value_at(ranks: Ints) -> Floats:
        ranks = ranks[None].repeat(len(series), axis=0)
        for hole in holes:  # from ranks among the fold's rows to ranks in the pool
            ranks += ranks >= hole
        return ordered[each[..., None], np.minimum(ranks, len(pool) - 1)]

    def n_below(values: Floats) -> Ints:
        ends = np.array([np.searchsorted(*pair) for pair in zip(ordered, values, strict=True)])
        return ends - (holes < ends).sum(axis=0)

    return value_at, n_below


def _tallied(series: Floats, folds: Folds) -> _OrderStatistics:
    """For a scale of a few levels: a count of each, kept up from fold to fold. Forward folds lack most of the pool."""
    levels, (fold, row, change) = np.unique(series), folds._changes
    counts = np.zeros((len(series), len(folds), len(levels) + 1), dtype=int)
    np.add.at(counts, (np.arange(len(series))[:, None], fold, np.searchsorted(levels, series)[:, row] + 1), change)
    below_level = counts.cumsum(axis=1).cumsum(axis=2)

    def value_at(ranks: Ints) -> Floats:
        return levels[(below_level[..., None, 1:-1] <= ranks[..., None]).sum(axis=-1)]

    return value_at, lambda values: np.take_along_axis(below_level, np.searchsorted(levels, values), axis=2)


def _firm_medians(series: Floats, folds: Folds) -> Floats | None:
    """Each series' median, if so many ratings tie at it that it is every fold's cut, as is usual on a 0 to 10 scale."""
    ratings = series[:, folds.pool]
    medians = median(ratings, axis=1)[:, None]
    n_below, n_above, least = (ratings < medians).sum(axis=1), (ratings > medians).sum(axis=1), folds._sizes.min()
    stays = 2 * np.maximum(n_below, n_above) < least
    ties_stay_high = n_below - (ratings.shape[1] - least) >= fewest_rows(ratings.shape[1])
    return medians[:, 0] if (stays & ties_stay_high).all() else None


def _ties_are_low(n_below: Ints, n_above: Ints, n_rows: Ints | int) -> Bools:
    return (n_below < fewest_rows(n_rows)) & (n_above > n_below)


def membership(ratings: Floats, cuts: Floats) -> Bools:
    """(2, rows) for one pair of cuts; (2, folds, rows) for a pair in each fold."""
    return np.stack([ratings < cuts[..., :1], ratings >= cuts[..., 1:]])


def fewest_rows(n_rows: Ints | int) -> Ints:
    """A class with fewer rows than this is nearly empty."""
    return np.maximum(MIN_CLASS_ROWS, np.ceil(MIN_CLASS_FRACTION * n_rows)).astype(int)


def check_classes(ratings: Floats, rule: ClassRule, source: str, target: str, *, windows: bool = False) -> None:
    """Refuse a split that leaves a class nearly empty, and name one that would not.

    If the rows are `windows` of blocks, two of a class will do, and the verdict then says how many blocks it needs.
    """
    is_yes_or_no = np.isin(ratings, (0, 1)).all() or (windows and len(np.unique(ratings)) == 2)
    if rule.threshold is None and rule.percentiles is None and not is_yes_or_no:
        rule = ClassRule(float(np.median(ratings)))  # a fold may move the ties; for a whole diary, the user decides
    n_low, n_high = rule.classes(ratings).sum(axis=1)
    needed = 2 if windows else fewest_rows(len(ratings))
    if min(n_low, n_high) >= needed:
        return
    values, counts = np.unique(ratings, return_counts=True)
    n_below = np.cumsum(counts) - counts
    best = np.argmax(np.minimum(n_below, len(ratings) - n_below))
    n_above = len(ratings) - n_below[best]
    if min(n_below[best], n_above) >= needed:
        remedy = f"Try --threshold {values[best]:g}, which gives {n_above} high and {n_below[best]} low."
    else:
        remedy = "No --threshold does better: collect more reports, or choose a --target that varies more."
    commonest = ", ".join(f"{counts[i]} of {values[i]:g}" for i in np.argsort(-counts, kind="stable")[:4])
    raise InputError(
        f"{source}: splitting '{target}' at {rule.cuts(ratings)[1]:g} gives {n_high} high and {n_low} low, and each "
        f"class needs at least {needed} (commonest ratings: {commonest}). {remedy}"
    )
