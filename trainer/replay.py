"""A recording of any format as a source for the runtime."""

from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Self

from edge.decision import LOST_PACKETS
from edge.sources._stream import Signal, Silence, Source
from trainer.readers import ReadOptions, read_blocks
from trainer.recording import Recording


class Replay(Source):
    """`rest` gives the blocks that follow `recording`, in a file that is read piece by piece."""

    def __init__(self, recording: Recording, rest: Callable[[], Iterable[Recording]] = tuple) -> None:
        self._recording, self._rest = recording, rest
        self.channels, self.sfreq, self.simulated = recording.channels, recording.sfreq, recording.simulated
        self.rail_uv = recording.device.get("rail_uv")
        # A file that keeps UTC does not know the patient's hour.
        self.start = recording.start if recording.start and recording.start.utcoffset() != timedelta(0) else None

    @classmethod
    def open(
        cls, path: Path, options: ReadOptions | None = None, number: int | None = None, auxiliary: bool = False
    ) -> Self:
        """`number` counts from 1, as `painedge inspect` lists a file's recordings."""
        blocks = partial(read_blocks, path, options, number, auxiliary=auxiliary)
        opened = blocks()
        unplayed = [opened]
        return cls(next(opened), lambda: unplayed.pop() if unplayed else islice(blocks(), 1, None))

    def __iter__(self) -> Iterator[Signal | Silence]:
        for block in chain([self._recording], self._rest()):
            begin = 0
            for gap in block.gaps:
                yield Signal(block.data_uv[:, begin : gap.index])
                yield Silence(gap.n_missing, LOST_PACKETS)
                begin = gap.index
            yield Signal(block.data_uv[:, begin:])
