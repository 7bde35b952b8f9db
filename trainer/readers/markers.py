"""Events from annotations and trigger channels, and the ratings typed after them."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from edge.arrays import Floats
from trainer.recording import Event

_TRIAL_S = 2.0  # markers of different types this close together describe one stimulus
_COMMENT = "Comment/"


def trigger_events(codes: Floats, sfreq: float) -> list[Event]:
    """An event wherever a trigger channel steps to a code other than zero."""
    onsets = np.flatnonzero((np.diff(codes) != 0) & (codes[1:] != 0) & np.isfinite(codes[1:])) + 1
    return [Event(float(onset / sfreq), f"{codes[onset]:g}") for onset in onsets]


def with_ratings(events: Iterable[Event]) -> tuple[Event, ...]:
    """Give each trial's markers the number typed as a comment after them, before the next trial's last marker.

    Time decides, never the count: a trial may have no comment, or several, of which the last is a correction.
    A comment that is no number, such as `2ß`, rates nothing.
    """
    ordered = sorted(events, key=lambda event: event.onset_s)
    trials: list[list[int]] = []
    for position, event in enumerate(ordered):
        if not event.label.startswith((_COMMENT, "Response/")):
            last = [ordered[member] for member in trials[-1]] if trials else []
            if last and event.onset_s - last[0].onset_s <= _TRIAL_S and _type(event) not in map(_type, last):
                trials[-1].append(position)
            else:
                trials.append([position])
    ends = [trial[-1] for trial in trials]
    for position, event in enumerate(ordered):
        typed = re.fullmatch(rf"{_COMMENT}\s*(\d\d?([.,]\d+)?|100)\s*", event.label)
        if typed and (n_finished := bisect_left(ends, position)):
            for member in trials[n_finished - 1]:
                ordered[member] = replace(ordered[member], rating=float(typed[1].replace(",", ".")))
    return tuple(ordered)


def _type(event: Event) -> str:
    return event.label.partition("/")[0]
