"""A recording whose samples stay in their file until a stretch of them is needed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers.channels import MAX_VALUES
from trainer.recording import Gap, Recording

BLOCK_VALUES = 2**19
_SHORT_VALUES = 2**20
_OPENING_VALUES = 2**24

Read = Callable[[Sequence[int], int, int], Floats]


def unread(n_channels: int, n_samples: int) -> Floats:
    """An array of the signal's shape that takes no memory."""
    return np.broadcast_to(np.nan, (n_channels, n_samples))


@dataclass(frozen=True)
class Stored:
    """`outline` is the recording with `unread` for its signal.

    `read(rows, first, stop)` gives those channels' received samples, in microvolts.
    """

    path: Path
    outline: Recording
    read: Read

    @property
    def is_long(self) -> bool:
        """Whether to read it in stretches. A short one costs less if it is read once."""
        return self.outline.duration_s * self.outline.sfreq * len(self.outline.channels) > _SHORT_VALUES

    def opening(self) -> Recording:
        """As much from the start as is quick to look at: the whole of all but very long recordings."""
        outline = self.outline
        length_s = min(outline.duration_s, _OPENING_VALUES / len(outline.channels) / outline.sfreq)
        if length_s == outline.duration_s:
            return self.whole()
        return replace(self.clip(0, length_s, outline.channels), kinds=outline.kinds)

    def whole(self) -> Recording:
        return replace(self.outline, data_uv=self.samples(range(len(self.outline.channels)), 0, self.outline.n_samples))

    def samples(self, rows: Sequence[int], first: int, stop: int) -> Floats:
        if len(rows) * (stop - first) > MAX_VALUES:
            raise InputError(f"{self.path}: this needs over the limit of {MAX_VALUES:,} values at once. Split it.")
        return self.read(rows, first, stop) if stop > first else np.empty((len(rows), 0))

    def clip(self, start_s: float, duration_s: float, channels: Sequence[str]) -> Recording:
        """What `whole().without_bad_spans().cut(...).pick(channels)` gives, but for the kinds."""
        outline, rows = self.outline, [self.outline.channels.index(name) for name in channels]
        part = replace(outline, data_uv=unread(0, outline.n_samples)).cut(start_s, duration_s)
        offset = round(start_s * outline.sfreq)
        first, offset_s = outline._received_before(offset), offset / outline.sfreq
        part = replace(
            part, data_uv=self.samples(rows, first, first + part.n_samples), channels=tuple(channels), kinds=()
        )
        overlapping = tuple(
            replace(event, onset_s=event.onset_s - offset_s)
            for event in outline.events
            if event.onset_s < offset_s + duration_s and event.onset_s + event.duration_s > offset_s
        )
        return replace(replace(part, events=overlapping).without_bad_spans(), events=part.events)

    def blocks(self) -> Iterator[Recording]:
        """Consecutive pieces. Samples lost between two are a gap at the start of the later one."""
        outline, rows = self.outline, range(len(self.outline.channels))
        length, offset = max(1, BLOCK_VALUES // len(rows)), 0
        places = [gap.index for gap in outline.gaps]
        onsets_s = np.array([event.onset_s for event in outline.events]).clip(0)
        for first in range(0, outline.n_samples, length):
            stop = min(first + length, outline.n_samples)
            gaps = outline.gaps[slice(*np.searchsorted(places, [first, stop]))]
            offset_s = offset / outline.sfreq
            offset += stop - first + sum(gap.n_missing for gap in gaps)
            inside = np.flatnonzero((onsets_s >= offset_s) & (onsets_s < offset / outline.sfreq))
            events = (outline.events[at] for at in inside)
            yield replace(
                outline,
                data_uv=self.samples(rows, first, stop),
                start=None if first else outline.start,
                gaps=tuple(Gap(gap.index - first, gap.n_missing) for gap in gaps),
                events=tuple(replace(event, onset_s=event.onset_s - offset_s) for event in events),
            )
