"""Which markers are stimuli, and which stimuli are compared."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.errors import InputError
from trainer.onset.options import TrialOptions
from trainer.recording import Recording
from trainer.validation.labels import median_cut

log = logging.getLogger(__name__)

CUE_S = 2.0  # a marker this soon before a stimulus may name its intensity
MIN_REPEATS = 3  # a rarer marker of no telling name is a note, not a stimulus
_PAINFUL = re.compile(r"laser|pain|nox|heat|prick|shock", re.IGNORECASE)
_STIMULUS = re.compile(r"stim", re.IGNORECASE)
_NOTE = re.compile(r"bad|comment|response|rating", re.IGNORECASE)


@dataclass(frozen=True)
class Trial:
    """A stimulus at sample `onset` of a segment. `labels` are its own marker and then the cues before it.

    `positive` is True for a stimulus or high trial, False for a low one, and None for one that is not compared.
    """

    segment: int
    onset: int
    labels: tuple[str, ...]
    rating: float | None = None
    positive: bool | None = None


def _spellings(label: str) -> set[str]:
    """`Stimulus/S  3` also answers to `S3` and to `stimulus`."""
    plain = re.sub(r"\s", "", label).casefold()
    return {plain, *plain.split("/")}


def _matches(labels: Iterable[str], wanted: Collection[str]) -> bool:
    keys = {re.sub(r"\s", "", name).casefold() for name in wanted}
    return any(keys & _spellings(label) for label in labels)


def _require(wanted: Collection[str], labels: Counter[str], flag: str, name: str) -> None:
    for label in wanted:
        if not _matches(labels, [label]):
            held = ", ".join(f"'{other}' ({count})" for other, count in labels.most_common(12)) or "none"
            raise InputError(f"{name} has no trial marker '{label}'. Give {flag} one of its markers: {held}.")


def _stimulus_labels(counts: Counter[str], options: TrialOptions, name: str) -> list[str]:
    if options.event:
        _require(options.event, counts, "--event", name)
        return [label for label in counts if _matches([label], options.event)]
    candidates = [label for label, _ in counts.most_common() if not _NOTE.match(label)]
    chosen = (
        [label for label in candidates if _PAINFUL.search(label)]
        or [label for label in candidates if _STIMULUS.search(label) or _matches([label], options.high + options.low)]
        or [label for label in candidates[:1] if counts[label] >= MIN_REPEATS]
    )
    if len(chosen) < len(counts):
        log.info("Stimulus markers: %s. Name others with --event.", ", ".join(chosen) or "none")
    return chosen


def stimuli(recordings: Sequence[Recording], options: TrialOptions, name: str) -> list[list[Trial]]:
    """Each recording's stimuli, in order. In a file of epochs, every epoch is one."""
    if options.event == ("none",):
        return [[] for _ in recordings]
    counts = Counter(event.label for each in recordings if "epochs" not in each.device for event in each.events)
    chosen = set(_stimulus_labels(counts, options, name) if counts else ())
    found = []
    for recording in recordings:
        trials, cues = [], list[tuple[float, str]]()
        for event in sorted(recording.events, key=lambda event: event.onset_s):
            if "epochs" in recording.device or event.label in chosen:
                labels = (event.label, *(label for at_s, label in cues if event.onset_s - at_s <= CUE_S))
                trials.append(Trial(0, round(event.onset_s * recording.sfreq), labels, event.rating))
                cues = []
            else:
                cues.append((event.onset_s, event.label))
        found.append(trials)
    return found


def assign_classes(trials: Sequence[Trial], options: TrialOptions, name: str) -> tuple[Trial, ...]:
    labels = Counter(label for trial in trials for label in trial.labels)
    events = () if options.event == ("none",) else options.event
    _require(events, labels, "--event", name)
    wanted = [trial for trial in trials if not events or _matches(trial.labels, events)]
    if options.high:
        _require(options.high + options.low, labels, "--high and --low", name)
        sides = {trial: (_matches(trial.labels, options.high), _matches(trial.labels, options.low)) for trial in wanted}
        classes = {trial: high for trial, (high, low) in sides.items() if high != low}
    elif options.by_intensity:
        classes = _split_ratings({trial: trial.rating for trial in wanted if trial.rating is not None}, name)
    else:
        classes = dict.fromkeys(wanted, True)
    if options.by_intensity and len(set(classes.values())) < 2:
        raise InputError(f"{name} needs both high and low trials, each marked as only one. Check --high and --low.")
    return tuple(replace(trial, positive=classes.get(trial)) for trial in trials)


def _split_ratings(ratings: dict[Trial, float], name: str) -> dict[Trial, bool]:
    """Whether each trial is high, by a median split."""
    values = np.array(list(ratings.values()))
    if len(set(values)) < 2:
        raise InputError(
            f"{name} has no trials with differing ratings. Compare with --high and --low, or with baseline."
        )
    return dict(zip(ratings, (values >= median_cut(values)).tolist(), strict=True))
