"""From a session's training trials to a detector."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.stats import median_abs_deviation

from edge.arrays import Floats
from edge.errors import InputError
from edge.onset.model import AnyDetector, BinFrontEnd, Detector, Gate, LatentModel, Rule, Sensor
from trainer.onset.em import fit_em, kalman_filter
from trainer.onset.live_fit import fit_live
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions, Window
from trainer.onset.session import Session
from trainer.onset.spatial import evoked_filter, input_channels, principal_axes, signal_channels, vertex_pattern
from trainer.onset.training_set import TrainingSet, choose_training

log = logging.getLogger(__name__)

MIN_BASELINE_BINS = 20  # with fewer before the stimulus, the whole trial gives the first baseline
EM_PRIOR_BINS = 10
SKIP_BINS = 5  # the length of a response
_NEAR_VERTEX = 0.3  # of the response at Cz; further out, a channel may load it either way
_SEPARATOR_BINS = 20  # missing bins between training trials, over which the state forgets


@dataclass(frozen=True)
class Prepared:
    """A front end and the trials that it was fitted to. `cleaning` says what was repaired or used."""

    training: TrainingSet
    front_end: BinFrontEnd
    cleaning: dict[str, list[str] | int | str]

    def observations(self) -> tuple[Floats, Floats]:
        """The training bins end to end (bins, sources), and their times from the stimulus."""
        values, times_s = list[Floats](), list[Floats]()
        for observed in self.training.observe(self.front_end):
            values += [np.full((_SEPARATOR_BINS, len(self.front_end.sources)), np.nan), observed.values]
            times_s += [np.full(_SEPARATOR_BINS, np.nan), observed.times_s]
        return np.concatenate(values[1:]), np.concatenate(times_s[1:])

    def keep(self, sources: Sequence[str]) -> "Prepared":
        rows = dict(zip(self.front_end.sources, self.front_end.spatial, strict=True))
        changes = {"sources": tuple(sources), "spatial": tuple(rows[name] for name in sources)}
        return replace(self, front_end=self.front_end.model_copy(update=changes))


@dataclass(frozen=True)
class Fitted:
    prepared: Prepared
    detector: AnyDetector
    log_likelihood: Floats


def prepare(session: Session, trials: TrialOptions, space: SpaceOptions, options: DetectorOptions) -> Prepared:
    """Choose the training trials, and fit the spatial matrix and the gate's levels to them alone."""
    if space.space != "source" and space.rois != ("all",):
        raise InputError("--rois chooses among cortical regions. Add --space source.")
    if space.train_trials == 0:
        raise InputError(
            "--train-trials 0 is for the live detector. To train this one without trials, give --event none."
        )
    channels = signal_channels(session, space)
    inputs, eyes = input_channels(session, channels, options)

    def front_end(sources: Sequence[str], matrix: Floats) -> BinFrontEnd:
        return BinFrontEnd(
            sfreq=session.sfreq,
            sensors=tuple(Sensor(name=name, eye=name in eyes) for name in inputs),
            space=space.space,
            sources=tuple(sources),
            spatial=np.pad(matrix, ((0, 0), (0, len(inputs) - len(channels)))).tolist(),
            amplitude=options.amplitude,
            gate=Gate() if options.gate else None,
        )

    matrix: Floats = np.eye(len(channels))
    sources, cleaning = list(channels), {}
    training = choose_training(session, front_end(sources, matrix), space, options.train_s)
    if space.space == "pca":
        matrix = principal_axes(training, channels, space.components)
        sources = [f"PC{number + 1}" for number in range(len(matrix))]
    elif space.space == "calibrated":
        sources, matrix = ["evoked"], evoked_filter(training, channels, trials.response)
    elif space.space == "source":
        from trainer.onset.head import REGIONS
        from trainer.onset.source import fit_source_chain

        chain = fit_source_chain(training, channels, eyes, space, trials.seed)
        sources, matrix, cleaning = list(REGIONS), chain.matrix(channels), chain.summary()
    return Prepared(training, training.with_levels(front_end(sources, matrix)), cleaning)


def choose_regions(group: Sequence[Prepared], rois: tuple[str, ...], response: Window) -> list[Prepared]:
    """Apply --rois. A search looks only at training trials: each member's own, or the whole group's."""
    regions = group[0].front_end.sources
    if rois == ("all",):
        return list(group)
    if rois == ("subject",):
        return [each.keep(_best_subset([each], response)) for each in group]
    names = _best_subset(group, response) if rois == ("group",) else [name.lower() for name in rois]
    if unknown := set(names) - set(regions):
        raise InputError(f"--rois: '{min(unknown)}' is no region. Give all, subject, group or: {', '.join(regions)}.")
    return [each.keep(names) for each in group]


def _best_subset(group: Sequence[Prepared], response: Window) -> list[str]:
    """The paper's exhaustive search, for the largest state in the response window relative to the rest."""
    regions = group[0].front_end.sources
    subsets = [list(rows) for size in range(len(regions)) for rows in combinations(range(len(regions)), size + 1)]
    merit = np.zeros(len(subsets))
    for prepared in group:
        values, times_s = prepared.observations()
        seen, inside = np.isfinite(values[:, 0]), (times_s > response[0]) & (times_s < response[1])
        if not (seen & inside).any() or not (seen & ~inside).any():
            name = prepared.training.session.name
            raise InputError(f"{name}: choosing regions needs clean training trials with markers. Name them in --rois.")
        model, _ = fit_em(values)
        for index, rows in enumerate(subsets):
            power = kalman_filter(model.subset(rows), values[:, rows]).mean ** 2
            merit[index] += np.log(power[seen & inside].mean() / power[seen & ~inside].mean())
    return [regions[row] for row in subsets[merit.argmax()]]


def finish(prepared: Prepared, options: DetectorOptions) -> Fitted:
    """Run EM, and start the baseline at the median and robust SD of the filtered state."""
    values, times_s = prepared.observations()
    model, history = fit_em(values, prior_bins=EM_PRIOR_BINS, pattern=_expected_loading(prepared))
    center, sd = _first_baseline(model, values, times_s)
    if not sd > 0:
        name = prepared.training.session.name
        raise InputError(f"{name}: the training signal does not vary from bin to bin. Try another --first-trial.")
    bin_s = prepared.front_end.bin_s
    rule = Rule(
        center=center,
        sd=sd,
        threshold=options.z_threshold,
        refractory_bins=round(options.refractory_s / bin_s),
        memory_bins=round(options.baseline_s / bin_s),
        skip_bins=SKIP_BINS,
    )
    if model.interval > 2 * sd:
        log.warning(
            "The state is poorly determined (its interval is %.1f baseline SDs), so detections will be rare. "
            "Try more --train-trials or other --channels.",
            model.interval / sd,
        )
    return Fitted(prepared, Detector(front_end=prepared.front_end, model=model, rule=rule), history)


def _expected_loading(prepared: Prepared) -> Floats | None:
    """The usual response's pattern, if the sources are electrodes around the vertex."""
    if prepared.front_end.space != "sensor":
        return None
    pattern = vertex_pattern(prepared.training.session, prepared.front_end.sources)
    return pattern if pattern is not None and pattern.min() > _NEAR_VERTEX else None


def _first_baseline(model: LatentModel, values: Floats, times_s: Floats) -> tuple[float, float]:
    state, seen = kalman_filter(model, values).mean, np.isfinite(values[:, 0])
    before = seen & (times_s < 0)
    baseline = state[before if before.sum() >= MIN_BASELINE_BINS else seen]
    return float(np.median(baseline)), float(median_abs_deviation(baseline, scale="normal"))


def fit(
    sessions: Sequence[Session], trials: TrialOptions, space: SpaceOptions, options: DetectorOptions
) -> list[Fitted]:
    """A detector for each session: the live one if `options` gives a rate of false alarms, and else the paper's."""
    if options.false_alarms is not None:
        if space.space != "sensor" or space.rois != ("all",):
            raise InputError("The live detector fits its own spatial filter. Leave out --space and --rois.")
        return [
            Fitted(Prepared(training, detector.front_end, {"n_responses": n_responses}), detector, np.empty(0))
            for training, detector, n_responses in (fit_live(each, trials, space, options) for each in sessions)
        ]
    group = [prepare(session, trials, space, options) for session in sessions]
    return [finish(each, options) for each in choose_regions(group, space.rois, trials.response)]
