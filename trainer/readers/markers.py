"""Events from annotations and trigger channels, and the ratings typed after them."""

import re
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
    """Give each trial's markers the number typed as a comment after them, before the next trial.

    Time decides, never the count: a trial may have no comment, or several, of which the last is a correction.
    A comment that is no number, such as `2ß`, rates nothing.
    """
    ordered = sorted(events, key=lambda event: event.onset_s)
    trial: list[int] = []
    for position, event in enumerate(ordered):
        if not event.label.startswith(_COMMENT):
            trial = [
                earlier
                for earlier in trial[-8:]
                if event.onset_s - ordered[earlier].onset_s <= _TRIAL_S
                and ordered[earlier].label.partition("/")[0] != event.label.partition("/")[0]
            ]
            trial.append(position)
        elif re.fullmatch(r"(\d\d?([.,]\d+)?|100)", typed := event.label.removeprefix(_COMMENT).strip()):
            for member in trial:
                ordered[member] = replace(ordered[member], rating=float(typed.replace(",", ".")))
    return tuple(ordered)
