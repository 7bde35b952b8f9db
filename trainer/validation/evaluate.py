"""One model's whole validation: three kinds of fold, the clock beside the brain, nulls and the verdict."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats
from edge.context import hour_features
from edge.manifest import VerdictName
from trainer.validation import nulls, splits
from trainer.validation.labels import ClassRule
from trainer.validation.metrics import auc, auc_interval, class_auc, permutation_p, r_squared, rates
from trainer.validation.scoring import Inputs, Scorer, View, out_of_fold
from trainer.validation.splits import Folds
from trainer.validation.verdict import FEW_ROWS, TOO_FEW_ROWS, verdict

GAIN_SHIFTS = 199
_ENOUGH_EXCEEDANCES = 10  # the test stops here, when p can no longer be small (Besag and Clifford 1991)
_BATCH = 100
_PROGRESS_S = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """How to validate.

    hour: the deployed model also takes the hour of day.
    regression: scores are predicted ratings, and the nulls test R^2. Otherwise high pain is a score from 0 up.
    outliers: given a fold's training rows, names the rows that it should not learn from. They are still tested.
    confounds: what else is known without the brain, by name: (rows, columns), NaN where unknown.
    nonlinear: the model may find a link that no single feature shows.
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

    def cleaned(self, folds: Folds) -> Folds:
        if self.outliers is None:
            return folds
        return Folds(
            folds.test, np.array([rows & ~self.outliers(rows) if rows.any() else rows for rows in folds.train])
        )


@dataclass(frozen=True)
class Evaluation:
    """`figures` goes into the manifest. `scores` (leave-one-out, for each row) and `nulls` feed the report.

    probability: the slope and offset that turn a score into log odds, tempered by the forward evidence.
    """

    figures: dict[str, Any]
    scores: dict[str, Floats]
    nulls: dict[str, Floats]
    verdict: VerdictName
    verdict_text: str
    probability: tuple[float, float] | None = None


def null_statistics(
    scorer: Scorer, views: list[View], surrogates: Floats, plan: Plan, extra: Floats | None = None
) -> Floats:
    """The leave-one-out AUC, or R^2, refitted on each series of surrogate ratings."""
    statistics: list[Floats] = [np.empty(0)]
    told = time.monotonic()
    for start in range(0, len(surrogates), _BATCH):
        if time.monotonic() - told > _PROGRESS_S:
            log.info("Refitted %d of %d. For a quicker look, lower --permutations.", start, len(surrogates))
            told = time.monotonic()
        ratings = surrogates[start : start + _BATCH]
        scores = out_of_fold(scorer, views, ratings, extra)
        statistics.append(
            r_squared(scores, ratings) if plan.regression else class_auc(scores, ratings, plan.rule.cuts(ratings[0]))
        )
    return np.concatenate(statistics)


def evaluate(
    inputs: Inputs,
    scorer: Scorer,
    ratings: Floats,
    hours: Floats | None,
    days: Floats | None,
    plan: Plan,
    combiner: Scorer | None = None,
) -> Evaluation:
    """Validate `scorer` on rows in time order. `combiner` fits the two models with a clock, if `scorer` cannot."""
    n_rows, combiner = len(ratings), combiner or scorer
    low, high = plan.rule.classes(ratings)
    clock = None if hours is None or days is None or not np.ptp(days) else nulls.clock_features(hours, days)
    extra = hour_features(hours) if plan.hour and hours is not None else None
    figures: dict[str, Any] = {"n": n_rows, "n_high": int(high.sum()), "n_low": int(low.sum()), "gap": plan.gap}
    figures |= {"has_clock": clock is not None, "has_hour": hours is not None and bool(np.ptp(hours))}
    figures |= {"intervals": {}, "warnings": []}

    def compare(folds: Folds, suffix: str, title: str) -> tuple[list[View], dict[str, Floats]]:
        """Score every contender on the same folds, and enter each one's AUC in the figures."""
        folds = plan.cleaned(folds)
        views, series, nothing = inputs(folds), ratings[None], np.full(len(folds), np.nan)
        scores = {"brain": out_of_fold(scorer, views, series)[0], "clock": nothing, "brain_clock": nothing}
        scores["model"] = scores["brain"] if extra is None else out_of_fold(scorer, views, series, extra)[0]
        if clock is not None:
            scores["clock"] = combiner(clock, series, folds, clock.shape[1])[0]
            scores["brain_clock"] = out_of_fold(combiner, views, series, clock)[0]
        scores["last_rating"] = np.append(np.nan, ratings[:-1])[folds.test]
        judged = (low | high)[folds.test] & ~np.isnan(scores["model"])
        is_high = high[folds.test][judged]
        counts = int(is_high.sum()), int((~is_high).sum())
        withheld = bool(suffix) and min(counts) < TOO_FEW_ROWS
        if min(counts) < FEW_ROWS:
            outcome = "is withheld" if withheld else "is unreliable"
            figures["warnings"].append(f"The {title} AUC {outcome}: it rests on {counts[0]} high and {counts[1]} low.")
        for name, values in scores.items():
            key = f"auc{'' if name == 'model' else '_' + name}{suffix}"
            shown = np.full(len(is_high), np.nan) if withheld else values[judged]
            figures[key] = float(auc(shown, is_high))
            figures["intervals"][key] = auc_interval(shown, is_high, plan.seed)
        return views, scores

    views, scores = compare(splits.gapped(n_rows, plan.gap), "", "leave-one-out")
    compare(splits.forward(n_rows, None if clock is None else days, plan.gap), "_forward", "forward")
    compare(splits.holdout(n_rows, plan.gap), "_70_30", "70/30")

    judged = (low | high) & ~np.isnan(scores["model"])
    if plan.regression:
        observed = float(r_squared(scores["model"], ratings))
        figures |= {"r2": observed, "rmse": float(np.sqrt(np.nanmean((scores["model"] - ratings) ** 2)))}
    else:
        observed = figures["auc"]
        figures |= rates(scores["model"][judged] >= 0, high[judged])
    if plan.permutations:
        log.info("Refitting on %d shuffles", plan.permutations)
    null = {
        name: null_statistics(scorer, views, make(ratings, plan.permutations, plan.seed), plan, extra)
        for name, make in (("shuffle", nulls.shuffled), ("shift", nulls.shifted))
    }
    figures |= {"p": permutation_p(observed, null["shuffle"]), "p_shift": permutation_p(observed, null["shift"])}

    figures["gain"] = figures["auc_brain_clock"] - figures["auc_clock"]
    figures["intervals"]["gain"] = auc_interval(
        scores["brain_clock"][judged], high[judged], plan.seed, minus=scores["clock"][judged]
    )
    figures["p_gain"] = np.nan
    if hours is not None and days is not None:
        figures["p_gain"] = _gain_p(combiner, views, ratings, hours, days, plan, figures["auc_brain_clock"])
    return Evaluation(figures, scores, null, *verdict(figures))


def _gain_p(
    scorer: Scorer, views: list[View], ratings: Floats, hours: Floats, days: Floats, plan: Plan, observed: float
) -> float:
    """How often brain + clock does this well when the brain has nothing but the clock in common with pain."""
    if np.isnan(observed):
        return np.nan
    clock, cuts = nulls.clock_features(hours, days), plan.rule.cuts(ratings)
    steps, n_reached = nulls.shifts(len(ratings), GAIN_SHIFTS, plan.seed), 0
    for n_tried, surrogate in enumerate(nulls.beyond_clock_surrogates(views, hours, days, steps), start=1):
        n_reached += bool(class_auc(out_of_fold(scorer, surrogate, ratings[None], clock)[0], ratings, cuts) >= observed)
        if n_reached == _ENOUGH_EXCEEDANCES:
            return n_reached / n_tried
    return (n_reached + 1) / (len(steps) + 1)
