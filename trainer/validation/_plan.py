"""The validation plan: the one place where folds are built, so that every figure keeps the same gaps.

Neighbouring reports are autocorrelated, so a fold that trains on its test row's neighbours is optimistic. Every
scheme therefore withholds a buffer around the test row, in rows and in time (h-block cross-validation: Burman, Chow
and Nolan 1994, Biometrika 81:351).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from edge.arrays import Bools, Floats
from trainer.validation import splits
from trainer.validation._time_scale import AGED_DAYS, TimeScale
from trainer.validation.labels import ClassRule
from trainer.validation.splits import Folds

_LEAST_STALE_SHARE = 0.15  # of the rows: a decoder fitted on fewer says nothing about one that has aged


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

    def folds(self, scheme: str, n_rows: int, days: Floats | None) -> Folds:
        """A `Scheme`'s folds over rows in time order, without the outliers of each fold's training rows."""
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

    def ages_days(self, days: Floats | None) -> dict[str, float]:
        """Each forward scheme, and the age of its newest training row. A short study ages by its own scale too."""
        scale = TimeScale.of(days)
        own = {Scheme.AGED.value: scale.aged_days} if scale.aged_days < AGED_DAYS else {}
        return {Scheme.FORWARD: scale.lead_days, **own, **HORIZONS_DAYS}

    def cleaned(self, folds: Folds) -> Folds:
        """The folds without their training outliers."""
        if self.outliers is None:
            return folds
        return Folds(
            folds.test, np.array([rows & ~self.outliers(rows) if rows.any() else rows for rows in folds.train])
        )

    def kept_days(self, days: Floats | None) -> float:
        """The gap in time for rows at these `days`."""
        return (
            min(self.gap_days, TimeScale.of(days).lead_days) if self.gap and days is not None and np.ptp(days) else 0.0
        )

    def leave_one_out(self, n_rows: int, days: Floats | None) -> Folds:
        """The folds behind `auc`, before outliers are removed."""
        return splits.gapped(n_rows, self.gap, days, self.kept_days(days))
