"""The one type that every reader returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np

from edge.arrays import Floats
from edge.channels import find_channel
from edge.errors import InputError

Kind = Literal["brain", "eog", "ecg", "emg", "trigger", "other"]


@dataclass(frozen=True)
class Gap:
    """`n_missing` samples were lost just before received sample `index`."""

    index: int
    n_missing: int


@dataclass(frozen=True)
class Event:
    """`onset_s` counts from the first sample, gaps included. `rating` is the subject's, where one was given."""

    onset_s: float
    label: str
    rating: float | None = None
    duration_s: float = 0.0


@dataclass(frozen=True)
class _Drift:
    """Moments of a recording, in seconds from its first sample: by its rate, and by the clock that stamped it.

    There are none where the two agree, or where the file has no times.
    """

    signal_s: tuple[float, ...] = ()
    clock_s: tuple[float, ...] = ()

    def on_clock(self, signal_s: float) -> float:
        return float(np.interp(signal_s, self.signal_s, self.clock_s)) if self.signal_s else signal_s

    def clip_start_s(self, from_s: float, length_s: float) -> float:
        """Where in the signal a clip starts, if it is to end `from_s + length_s` in by the clock."""
        if not self.signal_s:
            return from_s
        return max(0.0, round(float(np.interp(from_s + length_s, self.clock_s, self.signal_s)) - length_s, 3))


@dataclass(frozen=True)
class Recording:
    """Received samples in microvolts, (channels, samples), at one rate.

    `start` has a time zone if the file states one, and is the device's wall clock otherwise.
    `device` holds settings that a twin needs, such as gain trims; never anything that identifies a person.
    `kinds` has one entry for each channel, or none if all are brain signal. A `trigger` or `other` channel
    that holds no voltage keeps the file's own unit.
    """

    data_uv: Floats
    sfreq: float
    channels: tuple[str, ...]
    format: str
    start: datetime | None = None
    gaps: tuple[Gap, ...] = ()
    events: tuple[Event, ...] = ()
    simulated: bool = False
    device: Mapping[str, Any] = field(default_factory=dict)
    kinds: tuple[Kind, ...] = ()
    _drift: _Drift = field(default=_Drift(), repr=False)

    @property
    def n_samples(self) -> int:
        return self.data_uv.shape[1]

    @property
    def duration_s(self) -> float:
        return (self.n_samples + sum(gap.n_missing for gap in self.gaps)) / self.sfreq

    def on_time_axis(self) -> Floats:
        """The signal with NaN for each lost sample, so that a column's index is its time."""
        if not self.gaps:
            return self.data_uv
        n_lost = np.cumsum([0, *(gap.n_missing for gap in self.gaps)])
        signal_uv = np.full((len(self.data_uv), self.n_samples + n_lost[-1]), np.nan)
        edges = pairwise([0, *(gap.index for gap in self.gaps), self.n_samples])
        for (first, stop), shift in zip(edges, n_lost, strict=True):
            signal_uv[:, first + shift : stop + shift] = self.data_uv[:, first:stop]
        return signal_uv

    @property
    def brain_channels(self) -> tuple[str, ...]:
        return tuple(name for index, name in enumerate(self.channels) if not self.kinds or self.kinds[index] == "brain")

    def pick(self, channels: Sequence[str]) -> Self:
        """These channels, in this order and under these spellings."""
        if tuple(channels) == self.channels:
            return self
        picks = []
        for name in channels:
            if (index := find_channel(name, self.channels)) is None:
                raise InputError(
                    f"The recording has no channel '{name}'. Choose with --channels from: {', '.join(self.channels)}."
                )
            picks.append(index)
        kinds = tuple(self.kinds[index] for index in picks) if self.kinds else ()
        return replace(self, data_uv=self.data_uv[picks], channels=tuple(channels), kinds=kinds)

    def cut(self, start_s: float, duration_s: float) -> Self:
        """A copy of one stretch, timed from the first sample with gaps included, less any part past the end."""
        first = round(start_s * self.sfreq)
        stop = min(first + round(duration_s * self.sfreq), round(self.duration_s * self.sfreq))
        lost_before, gaps = 0, []
        for gap in self.gaps:
            begin, end = gap.index + lost_before, gap.index + lost_before + gap.n_missing
            lost_before += gap.n_missing
            if begin < stop and end > first:
                gaps.append((gap.index, min(end, stop) - max(begin, first)))
        low, high = self._received_before(first), self._received_before(stop)
        offset_s = first / self.sfreq
        return replace(
            self,
            data_uv=self.data_uv[:, low:high].copy(),
            start=self.start and self.start + timedelta(seconds=self._drift.on_clock(offset_s)),
            _drift=_Drift(),
            gaps=tuple(Gap(index - low, n_missing) for index, n_missing in gaps),
            events=tuple(
                replace(event, onset_s=event.onset_s - offset_s)
                for event in self.events
                if offset_s <= event.onset_s < stop / self.sfreq
            ),
        )

    def without_bad_spans(self) -> Self:
        """NaN wherever an event named `BAD...` lasts, which is how MNE's users mark artefacts."""
        spans = [event for event in self.events if event.duration_s and event.label.lower().startswith("bad")]
        if not spans:
            return self
        data_uv = self.data_uv.astype(np.float64)
        for span in spans:
            ends = (max(0, round(t * self.sfreq)) for t in (span.onset_s, span.onset_s + span.duration_s))
            data_uv[:, slice(*map(self._received_before, ends))] = np.nan
        return replace(self, data_uv=data_uv)

    def _received_before(self, position: int) -> int:
        """How many samples arrived before a position on the time axis."""
        for gap in self.gaps:
            if position <= gap.index:
                break
            position = max(gap.index, position - gap.n_missing)
        return position


def side_by_side(recordings: Sequence[Recording], align: Literal["start", "end"] = "start") -> Recording:
    """Recordings at one rate as the channels of one, cut to the shortest. A gap in any is a gap in all."""
    first = recordings[0]
    channels = tuple(name for recording in recordings for name in recording.channels)
    if all((each.gaps, each.n_samples) == (first.gaps, first.n_samples) for each in recordings):
        return replace(first, data_uv=np.vstack([each.data_uv for each in recordings]), channels=channels, kinds=())
    length_s = min(each.duration_s for each in recordings)
    parts = [each.cut(0 if align == "start" else each.duration_s - length_s, length_s) for each in recordings]
    data_uv = np.vstack([each.on_time_axis() for each in parts])
    lost = np.isnan(data_uv).any(axis=0)
    places, counts = np.unique(np.cumsum(~lost)[lost], return_counts=True)
    gaps = tuple(map(Gap, places.tolist(), counts.tolist()))
    return replace(parts[0], data_uv=data_uv[:, ~lost], channels=channels, gaps=gaps, kinds=())
