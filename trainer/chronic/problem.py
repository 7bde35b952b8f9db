"""A data set and the options, turned into what is validated and fitted: inputs, a learner and a plan."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from edge.arrays import Bools, Floats
from edge.context import Context, past_average
from edge.errors import InputError
from edge.front_end import FrontEnd
from trainer.data.dataset import Dataset
from trainer.features.clips import measure_clips
from trainer.features.definition import choose_front_end
from trainer.features.multitaper import SpectrumScale
from trainer.features.names import split_feature_name
from trainer.features.outliers import outliers
from trainer.models.lasso import LassoScorer
from trainer.models.lda import LdaScorer
from trainer.models.lda_moments import LdaSettings
from trainer.models.subspace import MIN_FRAMES, identify
from trainer.models.tuning import Learner, TunedScorer
from trainer.options import TrainOptions
from trainer.validation.evaluate import Evaluation, Plan, evaluate
from trainer.validation.labels import MIN_CLASS_ROWS, ClassRule, check_classes
from trainer.validation.scoring import View
from trainer.validation.splits import Folds

MAX_ROWS = 10_000
MAX_FEATURES = 1_000
MIN_IDENTIFY_CLIPS = 3
OUTLIER = "outlier: 3 or more bands of a channel beyond 3 scaled MADs"


def class_rule(options: TrainOptions) -> ClassRule:
    return ClassRule(options.threshold, options.percentiles, in_fold=not options.is_study)


def lda_settings(options: TrainOptions) -> LdaSettings:
    return LdaSettings(options.shrinkage, options.equal_priors, scale_in_fold=not options.is_study)


def choose_learner(options: TrainOptions) -> Learner | TunedScorer:
    learner: Learner = LdaScorer(class_rule(options), lda_settings(options))
    if options.model == "lasso":
        learner = LassoScorer(options.lasso_alpha, scale_in_fold=not options.is_study)
    if options.tune:
        return TunedScorer(learner, features=options.tune != "shrinkage", shrinkage=options.tune != "features")
    return learner


@dataclass(frozen=True)
class Problem:
    """`frames` is (rows, frames, values), with a single frame unless the model is an LSSM. `names` names the values."""

    dataset: Dataset
    options: TrainOptions
    frames: Floats
    names: tuple[str, ...]
    front_end: FrontEnd | None = None
    scale: SpectrumScale | None = None

    @property
    def context(self) -> Context:
        days, clips = self.dataset.days, self.options.history
        interval_s = float(np.median(np.diff(days))) * 86_400 if clips and days is not None else 0.0
        return Context(hour=self.options.hour, history_clips=clips, history_interval_s=interval_s)

    @property
    def plan(self) -> Plan:
        options, means = self.options, self.frames.mean(axis=1)
        in_fold = self.screens_outliers and not options.is_study
        return Plan(
            class_rule(options),
            gap=options.gap_reports,
            permutations=options.permutations,
            seed=options.seed,
            hour=options.hour,
            regression=options.model == "lasso",
            outliers=partial(outliers, means, self.channels) if in_fold else None,
        )

    @property
    def screens_outliers(self) -> bool:
        return self.front_end is not None if self.options.outliers is None else self.options.outliers

    @property
    def channels(self) -> list[str]:
        """The channel of each value."""
        if self.front_end is None:
            return [split_feature_name(name)[0] for name in self.names]
        of_name = dict(
            zip(
                self.front_end.frame_features,
                np.repeat(self.front_end.channels, len(self.front_end.bands)),
                strict=True,
            )
        )
        return [str(of_name[name]) for name in self.names]

    @property
    def learnable(self) -> Bools:
        """The rows that the deployed model learns from."""
        everything, find = np.ones(len(self.dataset), dtype=bool), self.plan.outliers
        return everything if find is None else ~find(everything)

    def with_columns(self, columns: Sequence[int]) -> Self:
        return replace(self, frames=self.frames[..., list(columns)], names=tuple(self.names[i] for i in columns))

    def with_history(self, x: Floats) -> Floats:
        return np.hstack([x, past_average(x, self.options.history)]) if self.options.history else x

    def inputs(self, folds: Folds) -> list[View]:
        if self.options.model != "lssm":
            return [View(self.with_history(self.frames[:, 0]), folds, np.arange(len(folds)))]
        views = []
        for positions, rows in folds.blocks():
            if rows.sum() >= MIN_IDENTIFY_CLIPS:
                states = identify(self.frames[rows], self.options.order).final_states(self.frames)
                views.append(View(self.with_history(states), folds[positions], positions))
            else:  # nothing to identify a system from, so these folds give no score
                untrained = Folds(folds.test[positions], np.zeros_like(folds.train[positions]))
                views.append(View(self.frames[:, -1], untrained, positions))
        return views

    def evaluate(self) -> Evaluation:
        data = self.dataset
        return evaluate(self.inputs, choose_learner(self.options), data.ratings, data.hours, data.days, self.plan)


def pose(dataset: Dataset, options: TrainOptions, target: str, features: str | None = None) -> Problem:
    """Compute the features and check that they can be learned from. `features` selects among those of clips."""
    _check_options(dataset, options)
    check_classes(dataset.ratings, class_rule(options), dataset.source, target)
    problem = _featurised(dataset, options, features)
    if problem.screens_outliers and options.is_study:  # the study removed them once, from all rows
        flagged = outliers(problem.frames.mean(axis=1), problem.channels)
        problem = _featurised(
            problem.dataset.without(dict.fromkeys(np.flatnonzero(flagged), OUTLIER)), options, features
        )
    if len(problem.names) > MAX_FEATURES:
        raise InputError(
            f"{dataset.source} has {len(problem.names)} features; the limit is {MAX_FEATURES}. Choose with --features."
        )
    check_classes(problem.dataset.ratings[problem.learnable], class_rule(options), dataset.source, target)
    if 2 * options.gap_reports + 2 * MIN_CLASS_ROWS > len(problem.dataset) + 1:
        raise InputError(
            f"{dataset.source}: leaving out {options.gap_reports} reports on each side of a test report leaves too "
            f"few of its {len(problem.dataset)} to learn from. Give a smaller --gap or --history."
        )
    return problem


def _check_options(dataset: Dataset, options: TrainOptions) -> None:
    source = dataset.source
    if len(dataset) > MAX_ROWS:
        raise InputError(f"{source} has {len(dataset)} rated rows; the limit is {MAX_ROWS}. Choose some with --where.")
    if dataset.hours is None and (options.hour or options.history):
        raise InputError(f"{source}: --hour and --history need dates and times. Name their column with --time.")
    if dataset.clips is None:
        if options.model == "lssm":
            raise InputError(
                f"{source} is a feature table, but an LSSM needs each clip's power second by second. "
                "Train it on a clip list or a folder of recordings."
            )
        if options.band or options.exclude or options.window:
            raise InputError(
                f"{source} is a feature table, so --band, --exclude and --window have no signal to act on. "
                "Choose its columns with --features."
            )


def _featurised(dataset: Dataset, options: TrainOptions, pattern: str | None) -> Problem:
    if dataset.features is not None:
        return Problem(dataset, options, dataset.features[:, None], dataset.feature_names)
    front_end = choose_front_end(dataset, options)
    if options.model == "lssm" and front_end.window_frames < MIN_FRAMES:
        raise InputError(f"{dataset.source}: an LSSM needs a --window of at least {MIN_FRAMES} s.")
    names = front_end.frame_features
    columns = matching_columns(names, pattern, dataset.source)
    dataset, values = measure_clips(dataset, front_end, options.cache)
    scale = SpectrumScale.of(values) if front_end.definition == "study" else None
    frames = (scale.features(values, front_end) if scale else values).reshape(len(values), -1, len(names))
    return Problem(dataset, options, frames[..., columns], tuple(names[i] for i in columns), front_end, scale)


def matching_columns(names: list[str], pattern: str | None, source: str) -> list[int]:
    try:
        columns = [index for index, name in enumerate(names) if re.search(pattern or "", name)]
    except re.error as error:
        raise InputError(f"--features: '{pattern}' is not a regular expression ({error}).") from None
    if not columns:
        raise InputError(f"{source}: --features '{pattern}' matches none of {', '.join(names[:12])}. Try another.")
    return columns
