"""Validating every model of a case, and carrying one case's model to another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control
from threadpoolctl import threadpool_limits

from trainer.chronic.problem import Problem, choose_learner, class_rule
from trainer.progress import warnings_only
from trainer.study.cases import Case
from trainer.study.sites import FeatureSet
from trainer.validation import nulls
from trainer.validation.metrics import class_auc, permutation_p
from trainer.validation.scaling import standardised

Row = dict[str, Any]

_FIGURES = ("r2", "rmse", "sensitivity", "specificity", "ppv", "accuracy", "p", "p_shift")
_AUCS = ("auc_forward", "auc_70_30", "auc_clock", "auc_brain_clock")


def set_labels(chosen: FeatureSet) -> Row:
    return {"hemisphere": chosen.hemisphere, "laterality": chosen.laterality, "region": chosen.region}


def model_row(case: Case, chosen: FeatureSet, model: str, n_tests: int = 1) -> Row:
    """One model, validated exactly as `train` would, with each of the study's `n_tests` as a try."""
    problem = case.problem.with_columns(chosen.columns)
    own = {"model": model, "tries": problem.options.tries * n_tests}
    problem = replace(problem, options=problem.options.model_copy(update=own))
    with threadpool_limits(1), warnings_only():
        evaluation = problem.evaluate(brief=True)
    figures = evaluation.figures
    low, high = figures["intervals"]["auc"]
    return (
        case.labels
        | set_labels(chosen)
        | {"model": model, "n": figures["n"], "n_high": figures["n_high"]}
        | {"auc": figures["auc"], "auc_low": low, "auc_high": high}
        | {key: figures.get(key, np.nan) for key in (*_FIGURES, *_AUCS)}
        | {"verdict": evaluation.verdict, "p_gain": figures["p_gain"], "tries": figures["tries"]}
    )


def transfer_rows(source: Case, destination: Case) -> list[Row]:
    """LDA fitted on all of `source` and scored on all of `destination`, for the features that both have."""
    theirs = {name: index for index, name in enumerate(destination.problem.names)}
    rows = []
    for chosen in source.feature_sets:
        names = [source.problem.names[index] for index in chosen.columns]
        if set(names) <= set(theirs):
            fitted = source.problem.with_columns(chosen.columns)
            tested = destination.problem.with_columns([theirs[name] for name in names])
            labels = {"trained_on": source.analysis, "tested_on": destination.analysis}
            rows.append(labels | set_labels(chosen) | _transfer(fitted, tested))
    return rows


def _transfer(fitted: Problem, tested: Problem) -> Row:
    options, learned, ratings = fitted.options, fitted.learnable, tested.dataset.ratings
    x, new = fitted.frames.mean(axis=1), tested.frames.mean(axis=1)
    if options.is_study:
        x, new = standardised(x), standardised(new)
    scores = choose_learner(options).fit(x[learned], fitted.dataset.ratings[learned]).score(new)
    cuts = class_rule(tested.options).cuts(ratings)
    row = {"n": len(ratings), "auc": float(class_auc(scores, ratings, cuts))}
    for key, surrogates in (("p", nulls.shuffled), ("p_shift", nulls.shifted)):
        null = class_auc(scores, surrogates(ratings, options.permutations, options.seed), cuts)
        row[key] = permutation_p(row["auc"], null)
    return row


def with_fdr(rows: Iterable[Row], family: Sequence[str]) -> list[Row]:
    """Add `q` for `p`, and `q_shift` for `p_shift` (Benjamini-Yekutieli), among rows that agree on `family`."""
    result = [dict(row) for row in rows]
    families: dict[tuple[Any, ...], list[Row]] = {}
    for row in result:
        families.setdefault(tuple(row[key] for key in family), []).append(row)
    for members in families.values():
        for key in filter(members[0].__contains__, ("p", "p_shift")):
            p = np.array([row[key] for row in members], dtype=float)
            known = ~np.isnan(p)
            p[known] = false_discovery_control(p[known], method="by")
            for row, q in zip(members, p.tolist(), strict=True):
                row["q" + key[1:]] = q
    return result
