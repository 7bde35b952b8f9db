"""The few seconds that training may see."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.onset.model import BinFrontEnd, Sensor, TrainingSpan, bin_samples
from edge.onset.step import CLEAN, MIN_LEVEL_UV, SETTLING, BinFeatures
from trainer.onset.options import SpaceOptions, Window
from trainer.onset.session import Session
from trainer.onset.trace import FAULT, bins, first_sample

log = logging.getLogger(__name__)

BEFORE_S, AFTER_S = 5.0, 1.5  # of a continuous recording's training trial; the paper's baseline is 5 s
MIN_BINS = 8
LIVE_TRIALS = 10


@dataclass(frozen=True)
class Stretch:
    """Samples `start` to `stop` of a segment. `onset` is the stimulus's sample, if it holds a trial."""

    segment: int
    start: int
    stop: int
    onset: int | None = None
    trial: int | None = None


@dataclass(frozen=True)
class Observed:
    """A stretch's bins: `values` (bins, sources), NaN where invalid, and each bin's centre from the stimulus."""

    values: Floats
    times_s: Floats
    measures: Floats

    @property
    def n_usable(self) -> int:
        return int(np.isfinite(self.values[:, 0]).sum())


@dataclass(frozen=True)
class TrainingSet:
    session: Session
    stretches: tuple[Stretch, ...]

    def signals(self, channels: tuple[str, ...]) -> list[Floats]:
        rows = self.session.rows(channels)
        return [self.session.segments[each.segment][rows, each.start : each.stop] for each in self.stretches]

    @cached_property
    def spans(self) -> tuple[TrainingSpan, ...]:
        hashes = self.session.hashes
        return tuple(TrainingSpan(sha256=hashes[s.segment], start=s.start, stop=s.stop) for s in self.stretches)

    def observe(self, front_end: BinFrontEnd, memory_bins: int = 300) -> list[Observed]:
        """Each stretch through the same front end as runs live."""
        features, size, observed = BinFeatures(front_end, memory_bins), front_end.bin_samples, []
        for stretch, signal in zip(self.stretches, self.signals(front_end.channels), strict=True):
            features.interrupt()
            values, measures = np.full((signal.shape[1] // size, len(front_end.sources)), np.nan), []
            for index, samples in enumerate(bins(signal, size)):
                if samples is None:
                    features.interrupt()
                status, row = (FAULT, None) if samples is None else features(samples)
                if status == CLEAN:
                    values[index] = row
                if status not in (FAULT, SETTLING):
                    measures.append(features.measures.copy())
            origin = stretch.stop if stretch.onset is None else stretch.onset
            times_s = (stretch.start - origin + size * (np.arange(len(values)) + 0.5)) / front_end.sfreq
            observed.append(Observed(values, times_s, np.reshape(measures, (-1, len(front_end.sensors), 2))))
        return observed

    def with_levels(self, front_end: BinFrontEnd) -> BinFrontEnd:
        """The front end, with the gate's levels starting at their medians in training."""
        measures = np.concatenate([each.measures for each in self.observe(front_end)])
        if not len(measures):
            return front_end
        levels = np.maximum(np.median(measures, axis=0), MIN_LEVEL_UV).tolist()
        sensors = [
            Sensor(name=sensor.name, eye=sensor.eye, peak_uv=peak, muscle_uv=muscle)
            for sensor, (peak, muscle) in zip(front_end.sensors, levels, strict=True)
        ]
        return front_end.model_copy(update={"sensors": tuple(sensors)})


def choose_training(session: Session, front_end: BinFrontEnd, options: SpaceOptions, clip_s: float) -> TrainingSet:
    """The first trials that are mostly free of artefact; with no trials, the start of the first such clip."""
    wanted, chosen = options.n_train_trials if session.trials else 1, list[Stretch]()
    candidates = _trial_stretches(session) if session.trials else _clip_stretches(session, clip_s)
    unit = "trial" if session.trials else "clip"
    for number, stretch in list(enumerate(candidates, 1))[options.first_trial - 1 :]:
        alone = TrainingSet(session, (stretch,))
        [observed] = alone.observe(alone.with_levels(front_end))
        if observed.n_usable >= max(MIN_BINS, len(observed.values) / 2):
            chosen.append(stretch)
        elif len(observed.values) > MIN_BINS and number < options.first_trial + wanted + 3:
            log.warning(
                "%s: %s %d is mostly artefact or lost signal, and is not trained on.", session.name, unit, number
            )
        if len(chosen) == wanted:
            return TrainingSet(session, tuple(chosen))
    raise InputError(
        f"{session.name}: training needs {wanted} {unit}(s) with at least {(MIN_BINS + 1) / 10:g} s of clean signal, "
        f"and {len(chosen)} of its {len(candidates)} qualify from number {options.first_trial} on. Give longer "
        f"{unit}s, lower --train-trials or --first-trial, leave out a bad channel with --channels, or try --no-gate. "
        f"{session.scale_note}"
    )


def _trial_stretches(session: Session) -> list[Stretch]:
    size, stretches = bin_samples(session.sfreq), []
    for number, trial in enumerate(session.trials):
        if trial.positive:
            first = first_sample(session, trial.segment)
            start = first + size * max(0, (trial.onset - first - round(BEFORE_S * session.sfreq)) // size)
            stop = min(trial.onset + round(AFTER_S * session.sfreq), session.segments[trial.segment].shape[1])
            stretches.append(Stretch(trial.segment, start, max(start, stop), trial.onset, number))
    return stretches


def _clip_stretches(session: Session, clip_s: float) -> list[Stretch]:
    """A lone recording keeps at least its second half for counting false alarms."""
    share = 2 if len(session.segments) == 1 else 1
    return [
        Stretch(index, 0, min(round(clip_s * session.sfreq), segment.shape[1] // share))
        for index, segment in enumerate(session.segments)
    ]


def live_training(session: Session, options: SpaceOptions, quiet_s: float, response: Window) -> TrainingSet:
    """The first trials, each with up to `quiet_s` of the signal before it; with no trials, the first `quiet_s`."""
    numbers = [number for number, trial in enumerate(session.trials) if trial.positive]
    wanted = min(LIVE_TRIALS, len(numbers) // 2) if options.train_trials is None else options.train_trials
    after, most = round(max(AFTER_S, response[1]) * session.sfreq), round(quiet_s * session.sfreq)
    if not wanted:
        return TrainingSet(session, _quiet_stretches(session, options.first_trial, after, most))
    if len(chosen := numbers[options.first_trial - 1 :][:wanted]) < wanted:
        raise InputError(
            f"{session.name}: training needs {wanted} trial(s) from number {options.first_trial} on, and it has "
            f"{len(numbers)} in all. Lower --train-trials or --first-trial, or name the stimulus with --event."
        )
    stretches = list[Stretch]()
    for number in chosen:
        trial = session.trials[number]
        seen = stretches[-1].stop if stretches and stretches[-1].segment == trial.segment else 0
        start = max(0, trial.onset - most, min(seen, trial.onset - round(0.2 * session.sfreq)))
        stop = min(trial.onset + after, session.segments[trial.segment].shape[1])
        stretches.append(Stretch(trial.segment, start, max(start, stop), trial.onset, number))
    return TrainingSet(session, tuple(stretches))


def _quiet_stretches(session: Session, first: int, after: int, most: int) -> tuple[Stretch, ...]:
    """Up to `most` samples from between the stimuli, from gap number `first` on. Half of all is kept for testing."""
    gaps = []
    for index, segment in enumerate(session.segments):
        onsets = [trial.onset for trial in session.trials if trial.segment == index]
        edges = zip([0, *(onset + after for onset in onsets)], [*onsets, segment.shape[1]], strict=True)
        gaps += [Stretch(index, start, stop) for start, stop in edges if start < stop]
    left, stretches = min(most, sum(gap.stop - gap.start for gap in gaps) // 2), []
    for gap in gaps[first - 1 :]:
        if taken := min(left, gap.stop - gap.start):
            stretches.append(Stretch(gap.segment, gap.start, gap.start + taken))
            left -= taken
    if not stretches:
        raise InputError(
            f"{session.name} has no quiet signal to train on. Give some rest, or trials with time before the "
            "stimulus, or lower --first-trial."
        )
    return tuple(stretches)
