"""The validation plan: the one place where folds are built, so that every figure keeps the same gaps.

Neighbouring reports are autocorrelated, so a fold that trains on its test row's neighbours is optimistic. Every
scheme therefore withholds a buffer around the test row, in rows and in time (h-block cross-validation: Burman, Chow
and Nolan 1994, Biometrika 81:351).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.validation import nulls, splits
from trainer.validation._time_scale import AGED_DAYS, TimeScale
from trainer.validation._units import Units, first_rows
from trainer.validation.labels import ClassRule
from trainer.validation.metrics import auc_interval
from trainer.validation.scoring import Scorer
from trainer.validation.splits import Folds

_LEAST_STALE_SHARE = 0.15  # of the rows: a decoder fitted on fewer says nothing about one that has aged
_UNITS_A_GAP = 20  # a sitting spares at most one block in so many for the gap on each side


class Scheme(StrEnum):
    """A cross-validation scheme. Its value is the suffix of its figures' keys, as in `auc_forward`."""

    LEAVE_ONE_OUT = ""
    FORWARD = "_forward"
    HOLDOUT = "_70_30"
    AGED = "_aged"
    WEEK_OLD = "_7d"
    MONTH_OLD = "_30d"


HORIZONS_DAYS: dict[str, float] = {Scheme.WEEK_OLD: AGED_DAYS, Scheme.MONTH_OLD: 30.0}
"""The forward schemes that measure ageing, and the age of each one's newest training row."""


@dataclass(frozen=True)
class Plan:
    """How to validate.

    gap: the rows withheld on each side of a test row.
    hour: the deployed model also takes the hour of day.
    regression: scores are predicted ratings, and the nulls test R^2. Otherwise high pain is a score from 0 up.
    outliers: given a fold's training rows, names the rows that it should not learn from. They are still tested.
    confounds: what else is known without the brain, by name: (rows, columns), NaN where unknown.
    nonlinear: the model may find a link that no single feature shows.
    gap_days: the gap in time, which is kept whenever there is a gap in rows.
    brief: only the model's own figures, its nulls and what decides the verdict are wanted.
    tries: the looks or analyses that share the verdict's type I error (Bonferroni).
    units: the rows' blocks or groups, which every scheme takes whole, as it otherwise takes rows.
    rerate: for a mean of several scales, gives ratings (series, rows) with each scale standardised on some rows alone.
    """

    rule: ClassRule
    gap: int = 3
    permutations: int = 1000
    seed: int = 0
    hour: bool = False
    regression: bool = False
    outliers: Callable[[Bools], Bools] | None = None
    confounds: Mapping[str, Floats] = field(default_factory=dict)
    nonlinear: bool = False
    gap_days: float = splits.FORWARD_LEAD_DAYS
    brief: bool = False
    tries: int = 1
    units: Units | None = None
    rerate: Callable[[Floats, Bools], Floats] | None = None

    def folds(self, scheme: str, n_rows: int, days: Floats | None) -> Folds:
        """A `Scheme`'s folds over rows in time order, without the outliers of each fold's training rows."""
        if self.units:
            return self.cleaned(self._of_units(self.units, scheme, days))
        days = days if days is not None and np.ptp(days) else None  # identical times are no clock
        if scheme in (ages_days := self.ages_days(days)):
            folds = splits.forward(n_rows, days, self.gap, ages_days[scheme])
            if scheme != Scheme.FORWARD:
                folds = folds[(folds.train.mean(axis=1) >= _LEAST_STALE_SHARE) & (days is not None)]
        elif scheme == Scheme.HOLDOUT:
            folds = splits.holdout(n_rows, self.gap, days, self.kept_days(days))
        else:
            folds = self.leave_one_out(n_rows, days)
        return self.cleaned(folds)

    def following(self, n_rows: int, days: Floats | None) -> Folds:
        """Forward folds from the first row on, for rows that all come after a decoder's training."""
        return splits.forward(n_rows, days, self.gap, TimeScale.of(days).lead_days, first_row=0)

    def rated_on(self, ratings: Floats, rows: Bools) -> Floats:
        """The ratings that a model may learn from, if `rows` are its training rows."""
        return self.rerate(np.atleast_2d(ratings), rows).reshape(ratings.shape) if self.rerate else ratings

    def in_fold(self, score: Callable[[Floats, Folds], Floats], ratings: Floats, folds: Folds) -> Floats:
        """`score(ratings, folds)`, with the ratings that each run of folds may learn from."""
        if self.rerate is None:
            return score(ratings, folds)
        scores = np.empty((*ratings.shape[:-1], len(folds)))
        for positions, rows in folds.blocks():
            scores[..., positions] = score(self.rated_on(ratings, rows), folds[positions])
        return scores

    def scorer(self, scorer: Scorer) -> Scorer:
        """`scorer`, learning only from `rated_on` its training rows."""

        def in_fold(x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
            return self.in_fold(lambda own, run: scorer(x, own, run, n_fixed), ratings, folds)

        return in_fold if self.rerate else scorer

    def _of_units(self, units: Units, scheme: str, days: Floats | None) -> Folds:
        """The scheme with each unit as one row, and then a fold for each row of the units that it tests."""
        unit = units.held_out
        first = first_rows(unit)
        days = None if days is None or units.design == "groups" else days[first]  # groups may overlap in time
        plan = replace(self, gap=self.kept_units, units=None, outliers=None)
        whole = plan.folds(scheme, len(first), days)
        test = np.flatnonzero(np.isin(unit, whole.test))
        return Folds(test, whole.train[np.ix_(np.searchsorted(whole.test, unit[test]), unit)], unit[test])

    @property
    def kept_units(self) -> int:
        """The gap on each side of a test row, in reports or blocks."""
        if self.units is None or self.units.design == "reports":
            return self.gap
        return 0 if self.units.design == "groups" else min(self.gap, len(set(self.units.blocks)) // _UNITS_A_GAP)

    @property
    def coarse_scheme(self) -> str:
        """What leave-one-out becomes for a model that is fitted once for each of `Folds.blocks`."""
        if self.units is None or self.units.design == "reports":
            return f"{splits.N_BLOCKS} blocks"
        return f"{min(splits.N_BLOCKS, len(set(self.units.held_out)))} folds of whole {self.units.design}"

    def count(self, rows: Ints) -> int:
        """The reports or blocks among these rows."""
        return self.units.count(rows) if self.units else len(rows)

    def auc_interval(
        self, rows: Ints, scores: Floats, high: Bools, minus: Floats | None = None, learning: bool = False
    ) -> tuple[float, float]:
        """For held-out scores of these rows. With groups, the sample is the groups."""
        if self.units and self.units.design == "groups":
            return self.units[rows].auc_interval(scores, high, minus)
        return auc_interval(scores, high, minus=minus, learning=learning)

    def surrogates(self, ratings: Floats, most: int) -> dict[str, Floats]:
        """Up to `most` series (series, rows) for each null.

        A sitting's blocks and groups are never rotated: alternation would survive it. A diary's blocks rotate whole.
        """
        if self.units is None:
            shuffled, shifted = nulls.shuffled(ratings, most, self.seed), nulls.shifted(ratings, most, self.seed)
            return {"shuffle": shuffled, "shift": shifted}
        unit, n_shifts = self.units.held_out, most if self.units.design == "reports" else 0
        shifted = nulls.shifted(ratings[first_rows(unit)], n_shifts, self.seed)[:, unit]
        return {"shuffle": self.units.shuffled(ratings, most, self.seed), "shift": shifted}

    def ages_days(self, days: Floats | None) -> dict[str, float]:
        """Each forward scheme, and the age of its newest training row. A short study ages by its own scale too."""
        scale = TimeScale.of(days)
        own = {Scheme.AGED.value: scale.aged_days} if scale.aged_days < AGED_DAYS else {}
        return {Scheme.FORWARD: scale.lead_days, **own, **HORIZONS_DAYS}

    def cleaned(self, folds: Folds) -> Folds:
        """The folds without their training outliers."""
        if self.outliers is None:
            return folds
        unit = np.arange(len(folds)) if folds.unit is None else folds.unit
        _, first, own = np.unique(unit, return_index=True, return_inverse=True)
        kept = [rows & ~self.outliers(rows) if rows.any() else rows for rows in folds.train[first]]
        return replace(folds, train=np.array(kept, dtype=bool).reshape(len(first), folds.train.shape[1])[own])

    def kept_days(self, days: Floats | None) -> float:
        """The gap in time for rows at these `days`."""
        has_gap = self.kept_units and days is not None and np.ptp(days)
        return min(self.gap_days, TimeScale.of(days).lead_days) if has_gap else 0.0

    def leave_one_out(self, n_rows: int, days: Floats | None) -> Folds:
        """The folds behind `auc`, before outliers are removed."""
        if self.units:
            return self._of_units(self.units, Scheme.LEAVE_ONE_OUT, days)
        return splits.gapped(n_rows, self.gap, days, self.kept_days(days))
