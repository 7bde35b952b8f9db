"""Validation with the whole search repeated inside each of ten blocks of folds."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.progress import track
from trainer.data.dataset import Dataset
from trainer.implant.fit import Fit, Recipe
from trainer.models.lda import LdaScorer
from trainer.models.lda_moments import LdaSettings
from trainer.validation._figures import numbers
from trainer.validation._plan import Plan, Scheme
from trainer.validation.contest import Contest
from trainer.validation.evaluate import RANGE_SHIFTS, SCHEMES, Evaluation, _full_verdict, judge, unrelated_range
from trainer.validation.known import Known
from trainer.validation.metrics import class_auc, permutation_p, rates
from trainer.validation.scoring import View
from trainer.validation.splits import Folds
from trainer.validation.verdict import _turns_on_chance

_LOG_ODDS_LIMIT = 8.0
_NULL_BATCH = 1000
_POWER_FLOOR = 0.05  # of a band's median, so that a reading of 0 has a logarithm

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Nested:
    """`fits` holds each block's detector, to show how stable the choice is, and `tested` the block's rows."""

    evaluation: Evaluation
    fits: list[Fit]
    tested: Sequence[Ints] = ()


def _bounded(log_odds: Floats) -> Floats:
    """The same order, without the long tail of linear power, which would unsettle the model with the clock."""
    return _LOG_ODDS_LIMIT * np.tanh(log_odds / _LOG_ODDS_LIMIT)


def _as_given(x: Floats, ratings: Floats, folds: Folds, n_fixed: int = 0) -> Floats:
    """A view's one column is already the score of a detector that never saw the view's test rows."""
    return np.where(folds.train.any(axis=1), x[folds.test, 0], np.nan)[None]


Fitted = Callable[[Bools], Fit | None]


def device_contest(recipe: Recipe, dataset: Dataset, plan: Plan) -> tuple[Contest, Fitted]:
    """The quantised detector's contest, and its fit on any training rows. The link is tested in every band searched."""
    ratings, fits = dataset.ratings, {}

    def fitted(train: Bools) -> Fit | None:
        if (key := train.tobytes()) not in fits:
            fits[key] = recipe.fit(plan.rated_on(ratings, train), train)
        return fits[key]

    def inputs(folds: Folds) -> list[View]:
        views = []
        for positions, train in track(list(folds.blocks()), "Searching the bands in each fold"):
            fit = fitted(train)
            score = np.zeros(len(ratings)) if fit is None else _bounded(fit.quantised)
            own = Folds(folds.test[positions], np.tile(train & (fit is not None), (len(positions), 1)))
            views.append(View(score[:, None], own, positions))
        return views

    power = recipe.candidates.power.astype(float)
    searched = np.log(power + _POWER_FLOOR * np.median(power, axis=0) + 1e-30)
    combiner = LdaScorer(plan.rule, LdaSettings("auto", equal_priors=True, scale_in_fold=True))
    known, plan = Known(dataset.hours, dataset.days, dataset.confounds), replace(plan, permutations=0)
    return Contest(inputs, _as_given, ratings, known, plan, combiner, searched=searched), fitted


def validate(recipe: Recipe, dataset: Dataset, plan: Plan, unconstrained: Floats) -> Nested:
    """The quantised detector's figures and verdict. `unconstrained` is another model's held-out score for each row."""
    ratings, (contest, fitted) = dataset.ratings, device_contest(recipe, dataset, plan)
    evaluation = judge(contest)
    blocks = [
        (rows, train, fit) for rows, train in contest.folds(Scheme.LEAVE_ONE_OUT).blocks() if (fit := fitted(train))
    ]
    constrained, detected = np.full(len(ratings), np.nan), np.zeros(len(ratings), bool)
    for rows, _, fit in blocks:
        constrained[rows], detected[rows] = fit.constrained[rows], fit.detected[rows]
    (low, high), cuts = plan.rule.classes(ratings), plan.rule.cuts(ratings)
    judged = (low | high) & ~np.isnan(constrained)
    figures = evaluation.figures.copy()
    numbers(figures).update(rates(detected[judged], high[judged]))
    figures["scheme"] = plan.coarse_scheme
    contenders = {"unconstrained": unconstrained, "constrained": constrained, "quantised": evaluation.scores["model"]}
    classed = np.flatnonzero(low | high)
    for name, scores in contenders.items():
        numbers(figures)[f"auc_{name}"] = float(class_auc(scores, ratings, cuts))
        figures["intervals"][f"auc_{name}"] = plan.auc_interval(classed, scores[classed], high[classed])

    def null_aucs(scheme: str, surrogates: Floats) -> Floats:
        folds = contest.folds(scheme)
        runs = [(folds.test[positions], train) for positions, train in folds.blocks() if fitted(train)]
        return _null_aucs(recipe, surrogates, runs, cuts)

    if plan.permutations:
        log.info("Repeating the search on %d shuffles", plan.permutations)
    null = {
        name: null_aucs(Scheme.LEAVE_ONE_OUT, series)
        for name, series in plan.surrogates(ratings, plan.permutations).items()
    }
    for key, name in (("p", "shuffle"), ("p_shift", "shift")):
        numbers(figures)[key] = permutation_p(figures["auc_constrained"], null[name])
    for scheme in (scheme for scheme in SCHEMES if not np.isnan(numbers(figures)[f"auc{scheme}"])):
        is_main = scheme == Scheme.LEAVE_ONE_OUT
        n_shifts = RANGE_SHIFTS if is_main and _turns_on_chance(figures) else min(plan.permutations, RANGE_SHIFTS)
        is_drawn = is_main and plan.permutations >= n_shifts
        aucs = null["shift"][:n_shifts] if is_drawn else null_aucs(scheme, plan.surrogates(ratings, n_shifts)["shift"])
        figures["unrelated"] |= dict.fromkeys((f"auc{scheme}", f"auc_brain{scheme}"), unrelated_range(aucs))
    name, text = _full_verdict(figures)
    evaluation = replace(evaluation, figures=figures, nulls=null, verdict=name, verdict_text=text)
    return Nested(evaluation, [fit for _, _, fit in blocks], [rows for rows, _, _ in blocks])


def _null_aucs(recipe: Recipe, surrogates: Floats, blocks: list[tuple[np.ndarray, Bools]], cuts: Floats) -> Floats:
    """The constrained AUC for each series of surrogate ratings, with the search repeated in every block."""
    aucs: list[Floats] = [np.empty(0)]
    for start in range(0, len(surrogates), _NULL_BATCH):
        ratings = surrogates[start : start + _NULL_BATCH]
        scores = np.full(ratings.shape, np.nan)
        for rows, train in track(blocks, "Testing against chance"):
            scores[:, rows] = recipe.lines(ratings, train).log_odds(recipe.candidates.power[rows])
        aucs.append(class_auc(scores, ratings, cuts))
    return np.concatenate(aucs)
