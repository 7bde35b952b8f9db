"""A data set and the options, turned into what is validated and fitted: inputs, a learner and a plan."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, cast

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from edge.features._context import Context, past_average
from edge.features._front_end import FrontEnd
from trainer.chronic._known import known_about
from trainer.data.dataset import Dataset
from trainer.features._family import feature_family
from trainer.features.clips import Measurements, measure
from trainer.features.definition import choose_front_end
from trainer.features.multitaper import SpectrumScale
from trainer.features.names import split_feature_name
from trainer.features.outliers import outliers
from trainer.models._declared import refuse_undeclared
from trainer.models.channels import ChannelScorer
from trainer.models.family import Family, Learner, class_rule
from trainer.models.registry import registered
from trainer.models.tuning import Tunable, TunedScorer
from trainer.options import TrainOptions
from trainer.validation.evaluate import Evaluation, Plan, evaluate
from trainer.validation.labels import MIN_CLASS_ROWS, check_classes
from trainer.validation.scoring import Scorer, View
from trainer.validation.splits import N_BLOCKS, Folds

MAX_ROWS = 10_000
MAX_FEATURES = 1_000
OUTLIER = "outlier: 3 or more bands of a channel beyond 3 scaled MADs"
_LEAST_HOURS = 3  # of the day, below which the hour's weights are fitted to a sliver, and then swamp the brain's

log = logging.getLogger(__name__)


def choose_learner(options: TrainOptions, family: Family | None = None) -> Learner:
    """The recipe that sees nothing but its inputs. `family` stands in for the one that `options.model` names."""
    learner = (family or registered(options.model)).learner(options)
    if options.tune:
        tunable = cast(Tunable, learner)
        return TunedScorer(tunable, features=options.tune != "shrinkage", shrinkage=options.tune != "features")
    return learner


@dataclass(frozen=True)
class Problem:
    """`frames` is (rows, frames, values), with one frame unless the model has an encoder. `names` names the values.

    `own_family` is that of an estimator that the user gave, which takes the place of `options.model`.
    """

    dataset: Dataset
    options: TrainOptions
    frames: Floats
    names: tuple[str, ...]
    front_end: FrontEnd | None = None
    scale: SpectrumScale | None = None
    own_family: Family | None = None
    measured: Measurements | None = None

    @property
    def family(self) -> Family:
        return self.own_family or registered(self.options.model)

    @property
    def context(self) -> Context:
        days, clips = self.dataset.days, self.options.history
        interval_s = float(np.median(np.diff(days))) * 86_400 if clips and days is not None else 0.0
        return Context(hour=self.options.hour, history_clips=clips, history_interval_s=interval_s)

    @property
    def plan(self) -> Plan:
        options, data, means = self.options, self.dataset, self.frames.mean(axis=1)
        in_fold = self.screens_outliers and not options.is_study
        return Plan(
            class_rule(options),
            gap=options.gap_reports,
            permutations=self.permutations,
            seed=options.seed,
            hour=options.hour,
            regression=self.family.regression,
            outliers=partial(outliers, means, self.channels) if in_fold else None,
            confounds=data.confounds,
            nonlinear=self.family.nonlinear,
            tries=options.tries,
            units=known_about(data).units,
            rerate=data.target.refitted if data.target and len(data.target.scales) > 1 else None,
        )

    @property
    def permutations(self) -> int:
        chosen = "permutations" in self.options.model_fields_set
        return self.options.permutations if chosen or self.family.permutations is None else self.family.permutations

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
    def channel_names(self) -> list[str]:
        """Each channel once, in order."""
        return list(dict.fromkeys(self.channels))

    @property
    def channel_numbers(self) -> Ints:
        """For each input but the hour, its channel's place in `channel_names`."""
        place = {name: index for index, name in enumerate(self.channel_names)}
        return np.array([place[name] for name in self.channels] * (2 if self.options.history else 1))

    @property
    def learnable(self) -> Bools:
        """The rows that the deployed model learns from."""
        everything, find = np.ones(len(self.dataset), dtype=bool), self.plan.outliers
        return everything if find is None else ~find(everything)

    def with_columns(self, columns: Sequence[int]) -> Self:
        return replace(self, frames=self.frames[..., list(columns)], names=tuple(self.names[i] for i in columns))

    def with_channels(self, channels: Sequence[str]) -> Self:
        """With these channels' values alone, and a front end that asks for no others."""
        problem = self.with_columns([index for index, name in enumerate(self.channels) if name in channels])
        if self.front_end is None:
            return problem
        kept = [index for index, name in enumerate(self.front_end.channels) if name in channels]
        front_end = self.front_end.model_copy(update={"channels": tuple(self.front_end.channels[i] for i in kept)})
        scale = self.scale and SpectrumScale(self.scale.mean[kept], self.scale.sd[kept])
        return replace(problem, front_end=front_end, scale=scale)

    def with_history(self, x: Floats) -> Floats:
        return np.hstack([x, past_average(x, self.options.history)]) if self.options.history else x

    def inputs(self, folds: Folds, n_blocks: int = N_BLOCKS) -> list[View]:
        encoder = self.family.encoder
        if encoder is None:
            return [View(self.with_history(self.frames[:, 0]), folds, np.arange(len(folds)))]
        views = []
        for positions, rows in folds.blocks(n_blocks):
            if rows.sum() >= encoder.min_clips:
                states = encoder.fit(self.frames[rows], self.options)(self.frames)
                views.append(View(self.with_history(states), folds[positions], positions))
            else:  # nothing to fit the encoder on, so these folds give no score
                untrained = Folds(folds.test[positions], np.zeros_like(folds.train[positions]))
                views.append(View(self.frames[:, -1], untrained, positions))
        return views

    def timed_learner(self, rows: Bools | slice = slice(None)) -> Learner | None:
        """The recipe for these rows that also knows their days, if this kind of model has one."""
        timed, days = self.family.timed, self.dataset.days
        return timed(self.options, days[rows]) if timed and days is not None else None

    def scorer(self, learner: Learner | None = None) -> Scorer:
        """All that is learned in a fold: the choice of channels, if there is one, and then the model."""
        learner, most = learner or choose_learner(self.options, self.family), self.options.max_channels
        if most and most < len(self.channel_names):
            return ChannelScorer(learner, self.channel_numbers, most)
        return learner

    def evaluate(self, brief: bool = False, meanwhile: Callable[[], object] | None = None) -> Evaluation:
        """`brief` gives only the model's own figures, its p values and the verdict. See `judge` for `meanwhile`."""
        data, timed, plan = self.dataset, self.timed_learner(), replace(self.plan, brief=brief)
        deployed = self.scorer(timed) if timed else None
        return evaluate(
            self.inputs, self.scorer(), data.ratings, data.hours, data.days, plan, None, deployed, meanwhile
        )


def pose(
    dataset: Dataset, options: TrainOptions, target: str, features: str | None = None, family: Family | None = None
) -> Problem:
    """Compute the features and check that they can be learned from. `features` selects among those of clips."""
    if family and "model" in options.model_fields_set:
        raise InputError("Give model= or estimator=, not both.")
    chosen = family or registered(options.model)
    refuse_undeclared(chosen, options, "an estimator" if family else f"--model {options.model}")
    _check_options(dataset, options, chosen)
    windows = dataset.blocks is not None
    check_classes(dataset.ratings, class_rule(options), dataset.source, target, windows=windows)
    problem = _featurised(dataset, options, features, chosen)
    if problem.screens_outliers and options.is_study:  # the study removed them once, from all rows
        flagged = outliers(problem.frames.mean(axis=1), problem.channels)
        problem = _featurised(
            problem.dataset.without(dict.fromkeys(np.flatnonzero(flagged), OUTLIER)), options, features, chosen
        )
    if len(problem.names) > MAX_FEATURES:
        raise InputError(
            f"{dataset.source} has {len(problem.names)} features; the limit is {MAX_FEATURES}. Choose with --features."
        )
    learned = problem.dataset.ratings[problem.learnable]
    check_classes(learned, class_rule(options), dataset.source, target, windows=windows)
    if not problem.plan.units and 2 * options.gap_reports + 2 * MIN_CLASS_ROWS > len(problem.dataset) + 1:
        raise InputError(
            f"{dataset.source}: leaving out {options.gap_reports} reports on each side of a test report leaves too "
            f"few of its {len(problem.dataset)} to learn from. Give a smaller --gap or --history."
            + " If each row is a block of one sitting, give --blocks."
            * (dataset.clips is not None)
        )
    if options.gap is not None and (plan := problem.plan).units and plan.kept_units < options.gap:
        log.warning("--gap is lowered to %d, since whole %s are held out.", plan.kept_units, plan.units.design)
    if options.max_channels and "" in problem.channels:
        raise InputError(
            f"{dataset.source}: --max-channels cannot tell the channel of '{problem.names[problem.channels.index('')]}'"
            ". Name each feature by its channel and band, as in leftofc_beta, or leave it out with --features."
        )
    return replace(problem, own_family=family)


def _check_options(dataset: Dataset, options: TrainOptions, family: Family) -> None:
    source = dataset.source
    if len(dataset) > MAX_ROWS:
        raise InputError(f"{source} has {len(dataset)} rated rows; the limit is {MAX_ROWS}. Choose some with --where.")
    if options.hour and (dataset.hours is None or np.isnan(dataset.hours).any()):
        raise InputError(f"{source}: --hour needs the time of day of every report. Name its column with --time.")
    if options.hour and dataset.hours is not None and _arc_h(dataset.hours) < _LEAST_HOURS:
        sliver = (
            f"{source}: these data cover under {_LEAST_HOURS} hours of the day, so with --hour the score would mean "
            "nothing at any other time. Leave out --hour."
        )
        if dataset.blocks is not None:
            raise InputError(sliver)
        log.warning("%s", sliver)
    if dataset.days is None and (options.history or options.half_life):
        raise InputError(f"{source}: --history and --half-life need dates. Name their column with --time.")
    if options.history and (dataset.blocks is not None or dataset.groups is not None):
        raise InputError("--history would carry one block or group into the next, across the folds. Leave it out.")
    if dataset.groups is not None and not np.ptp(dataset.groups):
        raise InputError(f"{source}: all these rows are in one group, so none can be held out. Leave out --group.")
    if dataset.clips is None:
        if family.encoder:
            raise InputError(
                f"{source} is a feature table, but {family.encoder.title} needs each clip's power second by second. "
                "Train it on a clip list or a folder of recordings."
            )
        if options.band or options.exclude or options.window:
            raise InputError(
                f"{source} is a feature table, so --band, --exclude and --window have no signal to act on. "
                "Choose its columns with --features."
            )


def _arc_h(hours: Floats) -> float:
    """The shortest stretch of the clock that holds these hours."""
    return float(24 - np.diff(np.sort(hours), append=hours.min() + 24).max())


def _featurised(dataset: Dataset, options: TrainOptions, pattern: str | None, family: Family) -> Problem:
    if dataset.features is not None:
        return Problem(dataset, options, dataset.features[:, None], dataset.feature_names)
    encoder = family.encoder
    front_end = choose_front_end(dataset, options)
    if encoder and front_end.window_frames < encoder.min_frames:
        raise InputError(f"{dataset.source}: {encoder.title} needs a --window of at least {encoder.min_frames} s.")
    names = front_end.frame_features
    columns = matching_columns(names, pattern, dataset.source)
    measured = measure(dataset, front_end, options.cache)
    dataset, values = measured.dataset, measured.values
    scale = feature_family(front_end).scale(values)
    frames = (scale.features(values, front_end) if scale else values).reshape(len(values), -1, len(names))
    chosen = tuple(names[i] for i in columns)
    return Problem(dataset, options, frames[..., columns], chosen, front_end, scale, measured=measured)


def matching_columns(names: list[str], pattern: str | None, source: str) -> list[int]:
    try:
        columns = [index for index, name in enumerate(names) if re.search(pattern or "", name, re.IGNORECASE)]
    except re.error as error:
        raise InputError(f"--features: '{pattern}' is not a regular expression ({error}).") from None
    if not columns:
        raise InputError(f"{source}: --features '{pattern}' matches none of {', '.join(names[:12])}. Try another.")
    return columns
