"""Events from annotations and trigger channels, and the ratings typed after them."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from edge.arrays import Floats
from trainer.readers._stored import BLOCK_VALUES, Read
from trainer.recording import Event, Recording

_TRIAL_S = 2.0  # markers of different types this close together describe one stimulus
_COMMENT = "Comment/"
_MOST_CHANGES = 0.25


def trigger_events(codes: Floats, sfreq: float) -> list[Event]:
    """An event wherever a trigger channel steps to a code other than zero."""
    if not _holds_codes(codes):
        return []
    onsets = np.flatnonzero((np.diff(codes) != 0) & (codes[1:] != 0) & np.isfinite(codes[1:])) + 1
    return [Event(float(onset / sfreq), f"{codes[onset]:g}") for onset in onsets]


def _holds_codes(values: Floats) -> bool:
    """Codes hold steady between events. An amplifier's input that is only named `Trigger` moves with most samples."""
    return bool(np.count_nonzero(np.diff(np.nan_to_num(values))) <= max(4, _MOST_CHANGES * len(values)))


def _scanned_triggers(outline: Recording, read: Read, row: int) -> list[Event]:
    """The events of a stored recording's trigger channel, read block by block."""
    events = []
    for first in range(0, outline.n_samples, BLOCK_VALUES):
        found = trigger_events(read([row], first, min(first + BLOCK_VALUES + 1, outline.n_samples))[0], 1.0)
        events += [replace(event, onset_s=(first + event.onset_s) / outline.sfreq) for event in found]
    return _past_gaps(events, outline)


def _past_gaps(events: Iterable[Event], recording: Recording) -> list[Event]:
    """Events that were timed by the received samples, on the time axis that includes the lost ones."""
    if not recording.gaps:
        return list(events)
    places = [gap.index for gap in recording.gaps]
    lost_s = np.cumsum([0, *(gap.n_missing for gap in recording.gaps)]) / recording.sfreq
    return [
        replace(e, onset_s=e.onset_s + float(lost_s[bisect_left(places, e.onset_s * recording.sfreq + 0.5)]))
        for e in events
    ]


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
