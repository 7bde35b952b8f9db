"""Judging one model on a cohort: the figures, the series behind the report's charts, and the model to keep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from trainer.sensitivity import analyses
from trainer.sensitivity.cohort import Cohort
from trainer.sensitivity.graph import calibration
from trainer.sensitivity.models import ConnectivityLearner, Model, make_learner, mean_and_sd
from trainer.sensitivity.options import Family, ModelOptions
from trainer.sensitivity.validation import (
    Scored,
    Task,
    auc_with_interval,
    cross_validate,
    leave_one_out,
    random_split_aucs,
    score_others,
    stratified_folds,
)

MIN_SUBJECTS = 8
MIN_PER_CLASS = 3
MAX_PAF_INPUTS = 20
N_LISTED_FEATURES = 20
# Stratified folds are dealt again until this many held-out scores are at hand. On 29 subjects one deal gives any AUC
# from 0.55 to 0.75, and 21 deals leave an SD of 0.01.
_HELD_OUT_SCORES = 600
_FIXED_SEED = 0


@dataclass(frozen=True)
class Study:
    family: Family
    figures: dict[str, Any]
    series: dict[str, Any]
    model: Model
    sigmoid: tuple[float, float]


def _usable_rows(cohort: Cohort) -> Ints:
    """In the order of their values, so that no figure depends on the order of the table's rows."""
    by_name = np.argsort(list(cohort.features))
    order = np.lexsort((*cohort.x.T[by_name], cohort.sensitivity))
    rows = order[cohort.usable[order]]
    if len(rows) < MIN_SUBJECTS or not np.ptp(cohort.sensitivity[rows]):
        lost = "".join(f"; {gone.sum()} have {reason}" for reason, gone in cohort.reasons.items())
        raise InputError(
            f"{cohort.table.path}: {len(rows)} subjects can be used{lost}. "
            f"A model needs {MIN_SUBJECTS}, with targets that differ. Add subjects, or check --target and --where."
        )
    return rows


def _sides(cohort: Cohort, task: Task, rows: Ints, n_held: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    if cohort.sides is not None:
        train, test = rows[cohort.sides[rows] == 0], rows[cohort.sides[rows] == 1]
    else:  # evenly spaced along the shuffled classes, so that each gives its share
        order = rows[np.lexsort((rng.random(len(rows)), task.classes(rows)))]
        n_held = min(n_held, len(rows))
        is_held = np.isin(rows, order[((np.arange(n_held) + 0.5) * len(rows) / max(n_held, 1)).astype(int)])
        train, test = rows[~is_held], rows[is_held]
    counts = np.bincount(task.classes(train), minlength=2) if train.size else np.zeros(2, int)
    if len(train) < MIN_SUBJECTS or counts.min() < MIN_PER_CLASS:
        raise InputError(
            f"{cohort.table.path}: training has {counts[1]} sensitive subjects and {counts[0]} others. It needs "
            f"{MIN_PER_CLASS} of each and {MIN_SUBJECTS} in all. Check --target, --top, --split and --holdout."
        )
    if (cohort.sides is not None or n_held) and len(set(task.ratings[test] >= task.cut(train))) < 2:
        raise InputError(
            f"{cohort.table.path}: the {len(test)} test subjects do not include both classes. "
            "Check --split, or raise --holdout."
        )
    return train, test


def _check_paf_inputs(cohort: Cohort, family: Family, train: Ints) -> None:
    names, x = list(cohort.features), cohort.x[train]
    if family == "svm" and len(names) > 1:
        raise InputError("--model svm takes pain-free PAF alone. For the shift and covariates, use --model logistic.")
    if len(names) > min(MAX_PAF_INPUTS, len(train) // 3):
        raise InputError(
            f"{len(names)} inputs are too many for {len(train)} subjects: the limit is one for every 3, and "
            f"{MAX_PAF_INPUTS}. Give fewer --covariates."
        )
    mean, sd = mean_and_sd(x)
    for count, name in enumerate(names, 1):
        if np.linalg.matrix_rank(((x - mean) / sd)[:, :count], 1e-4) < count:
            raise InputError(
                f"{cohort.table.path}: '{name}' is the same for all training subjects, or follows from the other "
                "inputs. Check the column, or leave it out."
            )


def _on_scale_of(other: Cohort, rows: Ints, names: list[str], reference: Floats) -> Floats:
    """Another study's inputs, z-scored within it and put on the reference's scale. Conditions stay 0 and 1."""
    position = {name: index for index, name in enumerate(other.features)}
    if 2 * sum(name in position for name in names) < len(names):
        raise InputError(f"{other.table.path} lacks most of the model's features. Measure both on the same --channels.")
    padded = np.column_stack([other.x[rows], np.full(len(rows), np.nan)])
    x = padded[:, [position.get(name, -1) for name in names]]
    (mean, sd), (to_mean, to_sd) = mean_and_sd(x), mean_and_sd(reference)
    return np.where(np.isin(reference, (0, 1)).all(axis=0), x, (x - mean) / sd * to_sd + to_mean)


def _spread(aucs: Floats, observed: float) -> dict[str, Any] | None:
    if not aucs.size:
        return None
    low, median, high = np.percentile(aucs, [2.5, 50, 97.5])
    as_good = int((aucs >= observed - 1e-12).sum())
    return {"n": len(aucs), "auc_median": median, "auc_range": (low, high), "n_as_good": as_good}


def _selected(task: Task, train: Ints, model: Model, names: list[str]) -> dict[str, Any]:
    assert isinstance(task.learner, ConnectivityLearner)
    t = task.learner.t_values(train, task.labels(train))[0]
    strongest = sorted(model.columns, key=lambda column: -abs(t[column]))[:N_LISTED_FEATURES]
    return {
        "n_features": len(names),
        "n_selected": len(model.columns),
        "n_selected_by_chance": float(task.learner.p_limits.sum()),
        "strongest": [{"feature": names[column], "t": t[column]} for column in strongest],
    }


def _series(scored: Scored) -> dict[str, Any]:
    return {"scores": scored.scores, "ratings": scored.ratings, "sensitive": scored.sensitive}


def run_study(cohort: Cohort, other: Cohort | None, options: ModelOptions, seed: int) -> Study:
    """The model that is kept learns from the training side only, so it is the very one that the test set judged.

    `seed` only draws the subjects of `--holdout`. Folds and permutations are fixed, so that a cohort has one answer.
    """
    rows, names = _usable_rows(cohort), list(cohort.features)
    two_classes = len(np.unique(cohort.sensitivity[rows])) == 2
    family = options.model or ("logistic" if two_classes else "linear")
    task = Task(make_learner(family, cohort.x, names, options), cohort.sensitivity, options.top / 100)
    # Each use has its own stream, so that changing one count changes no other figure.
    for_folds, for_null, for_test, for_splits, for_transfer, for_rest = np.random.default_rng(_FIXED_SEED).spawn(6)
    train, test = _sides(cohort, task, rows, options.holdout, np.random.default_rng(seed))
    if family != "connectivity":
        _check_paf_inputs(cohort, family, train)
    # A connectivity model's null is too slow to repeat.
    n_repeats = -(-_HELD_OUT_SCORES // len(train)) if family == "logistic" else 1
    if family in ("linear", "svm"):
        folds = leave_one_out(len(train))
    else:
        classes = task.classes(train)
        folds = [fold for _ in range(n_repeats) for fold in stratified_folds(classes, options.folds, for_folds)]

    model = task.learner.fit(train, task.labels(train))
    crossed = cross_validate(task, train, folds, options.permutations, for_null)
    figures: dict[str, Any] = {
        "model": family,
        "n": len(rows),
        "n_train": len(train),
        "left_out": {reason: int(gone.sum()) for reason, gone in cohort.reasons.items()},
        "sensitive_from": None if two_classes else task.cut(train) * (-1 if cohort.options.lower_is_sensitive else 1),
        "permutations": options.permutations,
        "tries": options.tries,
        "cv": crossed.figures() | {"folds": len(folds) // n_repeats, "repeats": n_repeats},
    }
    series: dict[str, Any] = {"cv": _series(crossed), "null": crossed.null}
    if family != "connectivity":
        figures["paf_alone"] = auc_with_interval(-cohort.x[rows, 0], task.ratings[rows] >= task.cut(train))
    if test.size:
        tested = score_others(task, train, test, task.cut(train), options.permutations, for_test)
        figures["test"], series["test"] = tested.figures(), _series(tested)
        series["random_splits"] = random_split_aucs(task, rows, len(test), options.splits, for_splits)
        figures["random_splits"] = _spread(series["random_splits"], figures["test"]["auc"])
    if family in ("linear", "logistic"):
        figures["coefficients"] = analyses.coefficients(model, names, family == "logistic")
    if family == "linear":
        figures["training_sizes"] = analyses.training_size_curve(task, train, for_rest)
    if family == "svm" and not two_classes:
        figures["tails"] = analyses.tails(task, train, None, options.permutations, for_rest)
    if family == "connectivity":
        figures |= _selected(task, train, model, names) | {"classifier": options.classifier}
        figures["classifiers"] = analyses.classifier_table(task, train, folds, test, options.show_inflation)
    if other:
        theirs = _usable_rows(other)
        x = np.vstack([cohort.x, _on_scale_of(other, theirs, names, cohort.x[train])])
        ratings, appended = np.r_[task.ratings, other.sensitivity[theirs]], np.arange(len(cohort.x), len(x))
        both = replace(task, learner=make_learner(family, x, names, options), ratings=ratings)
        moved = score_others(both, train, appended, both.cut(appended), options.permutations, for_transfer)
        figures["transfer"], series["transfer"] = moved.figures(), _series(moved)
        if "tails" in figures:
            figures["transfer_tails"] = analyses.tails(both, train, appended, options.permutations, for_transfer)
    sigmoid = (1.0, 0.0) if family == "logistic" else calibration(crossed.scores, crossed.sensitive)
    return Study(family, figures, series, model, sigmoid)
