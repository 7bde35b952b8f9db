"""Steps in power that nothing logged explains, as a change of gain gives."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from edge.arrays import Floats
from trainer._review.record import DAY_S, Mark, Track

_STEP_DAYS = 7  # on each side: whole days cancel the daily rhythm, and a week outlasts most flares
_STEP_RATIO = 1.5


def steps_in_power(tracks: Sequence[Track], explained_s: Sequence[float]) -> Iterator[Mark]:
    """A gain moves all of a channel's bands, so those that were logged together are judged by their mean."""
    together = defaultdict(list)
    for track in tracks:
        together[track.panel, track.channel, track.times_s.tobytes()].append(track)
    for bands in together.values():
        power = np.array([track.values["power"] for track in bands])
        if (known := (power > 0).all(axis=0)).any():
            name = bands[0].name if len(bands) == 1 else bands[0].channel
            yield from _steps(name, bands[0].times_s[known], np.log(power[:, known]).mean(axis=0), list(explained_s))


def _steps(name: str, times_s: Floats, log_power: Floats, explained_s: list[float]) -> Iterator[Mark]:
    """Where no day of the week after is like any day of the week before."""
    firsts = np.flatnonzero(np.diff((times_s - times_s[0]) // DAY_S, prepend=-1))
    levels = np.array([np.median(own) for own in np.split(log_power, firsts[1:])])
    found = [(size, day) for day in range(_STEP_DAYS, len(levels) - _STEP_DAYS + 1) if (size := _step(levels, day))]
    for size, day in sorted(found, key=lambda each: -abs(each[0])):
        time_s = float(times_s[firsts[day]])
        if all(abs(time_s - other_s) > _STEP_DAYS * DAY_S for other_s in explained_s):
            explained_s.append(time_s)
            text = f"The power of {name} becomes {np.exp(size):.1f} times what it was: the gain, or the brain"
            yield Mark(time_s, "step", text)


def _step(levels: Floats, day: int) -> float:
    """The change in log power at the start of a day, or 0 if it is no clean step."""
    before, after = levels[day - _STEP_DAYS : day], levels[day : day + _STEP_DAYS]
    size = float(np.median(after) - np.median(before))
    is_apart = after.min() > before.max() or after.max() < before.min()
    return size if is_apart and abs(size) >= np.log(_STEP_RATIO) else 0.0
