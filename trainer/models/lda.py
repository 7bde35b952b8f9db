"""Shrinkage LDA, fitted by the same arithmetic in every fold and for deployment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.progress import track
from trainer.models.family import Family, class_rule
from trainer.models.lda_downdate import Downdater
from trainer.models.lda_moments import LdaSettings, fit_folds
from trainer.models.linear import Line
from trainer.options import TrainOptions
from trainer.validation.labels import ClassRule, membership
from trainer.validation.metrics import class_auc
from trainer.validation.scaling import standardised
from trainer.validation.splits import Folds

SHRINKAGES: tuple[float | Literal["auto"], ...] = ("auto", 0.1, 0.5, 1.0)
_DOWNDATE_FROM_VALUES = 24**3  # folds times features squared: below this, forming each covariance is as quick
_MOST_WITHHELD = 48
_MOST_MOVED = 6
_BATCH_VALUES = 2**21
_SERIES_VALUES = 2**19  # of the series that are solved together: what stays in the cache
_FORWARD_FROM_FEATURES = 64
_ROUGH_FROM_SERIES = 16  # so many are a null, of which only the ranks of the scores matter


@dataclass(frozen=True)
class LdaScorer:
    """The scores of `ShrinkageLda` refitted in every fold, computed for all folds at once."""

    rule: ClassRule
    settings: LdaSettings

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> Line:
        """The model that is deployed."""
        classes = self.rule.classes(ratings)
        rows = classes.any(axis=0)
        x = x[rows]
        weights, intercept = fit_folds(standardised(x), classes[:, None, rows], self.settings)
        sd = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        return Line(x.mean(axis=0), weights[0] / sd, intercept.item())

    def fit_many(self, z: Floats, ratings: Floats, train: Bools, others: Sequence[Self] = ()) -> tuple[Floats, Floats]:
        """Weights and intercepts for a few inner folds (folds, rows), which share their outer fold's classes."""
        members = self.rule.classes(ratings)[:, None] & train
        return fit_folds(z, members, self.settings, *(other.settings for other in others))

    def alternatives(self, ratings: Floats) -> list[Self]:
        """The same model at each shrinkage that tuning tries."""
        return [replace(self, settings=replace(self.settings, shrinkage=value)) for value in SHRINKAGES]

    def merit(self, scores: Floats, ratings: Floats) -> Floats:
        return class_auc(scores, ratings, self.rule.cuts(ratings))

    def __call__(self, x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
        z = standardised(x)  # for conditioning alone, unless the settings say otherwise: each fold rescales
        batches = []
        for positions in _alike(folds, z.shape[1]):
            own = folds[positions]
            precisions = (True, False) if len(ratings) >= _ROUGH_FROM_SERIES else (False,)
            batches.append((positions, own, [Downdater(z, own, self.settings, rough) for rough in precisions]))
        scores = np.full((len(ratings), len(folds)), np.nan)
        n_withheld = int((folds.pool.sum() - folds._sizes).max(initial=0))
        size = len(folds) * max((min(n_withheld, _MOST_WITHHELD) + 4) * z.shape[1], len(z) // 8)
        step = max(1, _SERIES_VALUES // max(size, z.shape[1] ** 2))
        for start in track(range(0, len(ratings), step), "Fitting"):
            series, result = ratings[start : start + step], scores[start : start + step]
            cuts = self.rule.fold_cuts(series, folds)
            for positions, own, downdaters in batches:
                for downdater in downdaters:
                    pending = np.isnan(result[:, positions])
                    for group, wanted, members, moved in _by_labelling(series, cuts[:, positions], own, pending):
                        if wanted.sum() * z.shape[1] ** 2 >= _DOWNDATE_FROM_VALUES:
                            found = downdater.scores(members, group, moved)
                            result[np.nonzero(wanted)[0], positions[group[wanted]]] = found[wanted]
            which, rest = np.nonzero(np.isnan(result))
            if rest.size:
                members = membership(series[which], cuts[which, rest]) & folds.train[rest]
                weights, intercept = fit_folds(z, members, self.settings)
                result[which, rest] = np.einsum("fp,fp->f", z[folds.test[rest]], weights) + intercept
        return scores


def _alike(folds: Folds, n_features: int) -> list[Ints]:
    """Batches of folds that each lack only a few of their batch's rows. Other folds are fitted directly."""
    counts = folds._sizes
    lacking = folds.pool.sum() - counts
    if not lacking.any():
        return []
    if np.median(lacking) <= _MOST_WITHHELD / 2:  # a batch is padded to its widest fold, so the widest go apart
        usual = max(np.percentile(lacking, 60), 8)
        kinds = [np.flatnonzero(lacking <= usual), np.flatnonzero((lacking > usual) & (lacking <= _MOST_WITHHELD))]
        sizes = [(own, len(own) * (lacking[own].max() + _MOST_MOVED) * n_features) for own in kinds if len(own)]
        return [part for own, size in sizes for part in np.array_split(own, min(len(own), 1 + size // _BATCH_VALUES))]
    if n_features < _FORWARD_FROM_FEATURES:
        return []
    stages = counts // (_MOST_WITHHELD // 2)  # forward folds, whose rows grow a few at a time
    runs = [np.flatnonzero(stages == stage) for stage in np.unique(stages)]
    return [own for own in runs if 0 < folds[own].withheld.shape[1] <= _MOST_WITHHELD]


def _by_labelling(
    ratings: Floats, cuts: Floats, folds: Folds, pending: Bools
) -> Iterator[tuple[Ints, Bools, Bools, tuple[Ints, Floats] | None]]:
    """Groups of each series' `pending` folds whose cuts label nearly every row alike, for `Downdater.scores`.

    Yields the folds (series, most), which of those are not padding, the classes, and the rows that are moved.
    """
    if not pending.any():
        return
    if pending.all() and (cuts == cuts[:, :1]).all():  # no row is moved
        yield np.indices(pending.shape)[1], pending, membership(ratings, cuts[:, 0]), None
        return
    order, each = np.argsort(ratings), np.arange(len(ratings))
    n_below = np.array([np.searchsorted(*pair) for pair in zip(np.sort(ratings), cuts, strict=True)])
    one_cut = (n_below[..., 0] == n_below[..., 1]).all()
    while pending.any():
        middle = np.argsort(np.where(pending, n_below.sum(axis=2), np.inf))[each, pending.sum(axis=1) // 2]
        base = n_below[each, middle][:, None]
        near = pending & (np.abs(n_below - base) <= _MOST_MOVED).all(axis=2)
        pending = pending & ~near
        group = np.argsort(~near, kind="stable")[:, : near.sum(axis=1).max()]
        wanted, moved = near[each[:, None], group], None
        offsets = (n_below[each[:, None], group] - base) * wanted[..., None]
        if offsets.any():
            steps = np.arange(np.abs(offsets).max())
            ranks = (base + np.minimum(offsets, 0))[..., None] + steps
            rows = order[each[:, None, None, None], np.minimum(ranks, order.shape[1] - 1)]
            crossed = (steps < np.abs(offsets)[..., None]) & folds.train[group[..., None, None], rows]
            change = crossed * (np.sign(offsets) * [1, -1])[..., None]  # a higher cut adds low rows and takes high ones
            rows, change = rows.reshape(group.size, 2, -1), change.reshape(group.size, 2, -1)
            if one_cut:
                moved = rows[:, 0], change.swapaxes(0, 1)
            else:
                moved = rows.reshape(group.size, -1), (np.eye(2)[:, None, :, None] * change).reshape(2, group.size, -1)
        yield group, wanted, membership(ratings, cuts[each, middle]), moved


def lda_settings(options: TrainOptions) -> LdaSettings:
    return LdaSettings(options.shrinkage, options.equal_priors, scale_in_fold=not options.is_study)


LDA = Family(
    lambda options: LdaScorer(class_rule(options), lda_settings(options)),
    takes=("shrinkage", "priors", "tune", "max_channels"),
)
