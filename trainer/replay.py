"""A recording of any format as a source for the runtime."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

from edge.decision import LOST_PACKETS
from edge.stream import Signal, Silence
from trainer.readers import ReadOptions, read_recording
from trainer.recording import Recording


class Replay:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.channels, self.sfreq, self.simulated = recording.channels, recording.sfreq, recording.simulated
        self.rail_uv = recording.device.get("rail_uv")
        # A file with a time zone keeps UTC, which is not the patient's hour.
        self.start = recording.start if recording.start and recording.start.tzinfo is None else None

    @classmethod
    def open(
        cls, path: Path, options: ReadOptions | None = None, number: int | None = None, auxiliary: bool = False
    ) -> Self:
        """`number` counts from 1, as `painedge inspect` lists a file's recordings."""
        return cls(read_recording(path, options, number, auxiliary=auxiliary))

    def __iter__(self) -> Iterator[Signal | Silence]:
        begin = 0
        for gap in self._recording.gaps:
            yield Signal(self._recording.data_uv[:, begin : gap.index])
            yield Silence(gap.n_missing, LOST_PACKETS)
            begin = gap.index
        yield Signal(self._recording.data_uv[:, begin:])
