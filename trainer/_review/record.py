"""What a device logged, in one form for every device. Times are seconds on the record's `Calendar`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple, Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.data._nearest import nearest
from trainer.data.clock import Times, to_seconds
from trainer.readers.stimulation import Setting
from trainer.validation._state import Thresholds, replay

DAY_S = 86_400.0


@dataclass(frozen=True)
class Track:
    """One band of one channel, or one detector's output. Tracks that share a `panel` are drawn together.

    `values` has `power`, and whichever of these are known: `current_ma`, `lower_threshold`, `upper_threshold`, and the
    shares of each point that were in `state` 1 or `refused`.
    """

    panel: str
    channel: str
    band: str
    unit: str
    times_s: Floats
    values: dict[str, Floats]

    @property
    def name(self) -> str:
        return f"{self.channel} {self.band}".strip()

    def at(self, points: Ints | Bools) -> Self:
        return replace(
            self, times_s=self.times_s[points], values={key: own[points] for key, own in self.values.items()}
        )

    def near(self, key: str, times_s: Floats, reach_s: float) -> Floats:
        """The value at the point nearest to each time; NaN if none is within reach."""
        points = nearest(self.times_s, times_s, reach_s)
        return np.where(points >= 0, self.values[key][points], np.nan)

    def averaged(self, span_s: float) -> Self:
        """One point for each span of time that has any."""
        _, spans = np.unique(self.times_s // span_s, return_inverse=True)

        def mean(values: Floats) -> Floats:
            known = np.isfinite(values)
            with np.errstate(invalid="ignore"):
                return np.asarray(np.bincount(spans, np.where(known, values, 0)) / np.bincount(spans, known))

        return replace(self, times_s=mean(self.times_s), values={key: mean(own) for key, own in self.values.items()})


class Mark(NamedTuple):
    """`kind` is `visit`, `sensing` or `step`."""

    time_s: float
    kind: str
    text: str


@dataclass
class Record:
    """delivered: the stimulation at evenly spread moments.

    programs: from when each setting was in force, in time order. An empty one is unknown.
    local_times: some of the device's own times, which tell its zone.
    survey: the sensing pairs at the last visit that surveyed them.
    """

    tracks: list[Track] = field(default_factory=list)
    delivered: list[tuple[float, Setting]] = field(default_factory=list)
    programs: list[tuple[float, Setting]] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    local_times: list[datetime] = field(default_factory=list)
    survey: list[dict[str, Any]] = field(default_factory=list)
    simulated: bool = False

    @property
    def start_s(self) -> float:
        logged = [*(track.times_s[0] for track in self.tracks), *(mark.time_s for mark in self.marks)]
        return min(logged or [time_s for time_s, _ in self.programs], default=0.0)


class Calendar:
    """The patient's clock: a named zone, or else the offset that the device's nearest time states.

    If neither is known, seconds count the wall clock, as they do in pairing.
    """

    def __init__(self, zone: tzinfo | None, local_times: Sequence[datetime]) -> None:
        stated = sorted(time for time in local_times if time.tzinfo)
        self._zone, self._stated_s = zone, to_seconds(stated)
        self._offsets_s = np.array([(time.utcoffset() or timedelta(0)).total_seconds() for time in stated])

    def seconds(self, times: Times) -> Floats:
        if self._zone:
            return to_seconds([time and (time if time.tzinfo else time.replace(tzinfo=self._zone)) for time in times])
        wall_s = to_seconds(times, wall_clock=True)
        if not len(self._stated_s):
            return wall_s
        offsets_s = self._offsets_s[nearest(self._stated_s + self._offsets_s, wall_s)]
        return np.where([bool(time and time.tzinfo) for time in times], to_seconds(times), wall_s - offsets_s)

    def local(self, times_s: Floats) -> list[datetime]:
        whole_s = np.round(times_s).tolist()
        if self._zone:
            return [datetime.fromtimestamp(time_s, self._zone) for time_s in whole_s]
        if not len(self._stated_s):
            return [datetime.fromtimestamp(time_s, UTC).replace(tzinfo=None) for time_s in whole_s]
        zones = {offset_s: timezone(timedelta(seconds=offset_s)) for offset_s in set(self._offsets_s)}
        offsets_s = self._offsets_s[nearest(self._stated_s, times_s)]
        return [datetime.fromtimestamp(time_s, zones[own]) for time_s, own in zip(whole_s, offsets_s, strict=True)]


def against_thresholds(power: Floats, lower: Floats, upper: Floats) -> dict[str, Floats]:
    """A track's values: on above the upper threshold, off at or below the lower, and as before in between."""
    values = {"power": power}
    if np.isfinite(upper).any():
        states = replay(power, Thresholds(np.nextafter(upper, np.inf), np.nextafter(lower, np.inf)))
        values |= {
            "lower_threshold": lower,
            "upper_threshold": upper,
            "state": np.where(np.isnan(upper), np.nan, states),
        }
    return values
