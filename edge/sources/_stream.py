"""What a source of signal gives the runner."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from edge.arrays import Floats


@dataclass(frozen=True)
class Signal:
    """Microvolts (channels, samples). `late` samples waited too long in a buffer to be acted on."""

    data_uv: Floats
    late: bool = False

    @property
    def n_samples(self) -> int:
        return self.data_uv.shape[1]


@dataclass(frozen=True)
class Silence:
    """The time of `n_samples` passed with no signal."""

    n_samples: int
    reason: str


@dataclass(frozen=True)
class Overdue:
    """The next `n_samples` should have come by now, and may yet. This takes no place in the stream."""

    n_samples: int
    reason: str


Piece = Signal | Silence | Overdue


class Source(Protocol):
    """`start` is the local time of the first sample, where that is known. A source may also have a `rail_uv`."""

    channels: tuple[str, ...]
    sfreq: float
    start: datetime | None
    simulated: bool

    def __iter__(self) -> Iterator[Piece]: ...
