"""What a source of signal gives the runner."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import ClassVar, Protocol, Self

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


@dataclass(frozen=True)
class Marker:
    """An event that begins at the next sample. A recording keeps it."""

    text: str
    duration_s: float = 0.0
    n_samples: ClassVar[int] = 0


@dataclass(frozen=True)
class Stamp:
    """The local time, with its offset, at `t` seconds of stream. It dates what follows, until the next stamp.

    `step_s` is how far the system clock has jumped since the last one.
    """

    t: float
    time: datetime
    step_s: float = 0.0
    n_samples: ClassVar[int] = 0
    reason: ClassVar[str] = ""  # a loop that knows only signal and silence takes it for a silence of no length

    def time_at(self, t: float) -> datetime:
        return self.time + timedelta(seconds=t - self.t)


Piece = Signal | Silence | Overdue | Marker | Stamp


class Source(Protocol):
    """A stream of pieces. Subclass it, give `channels`, `sfreq` and `__iter__`, and override what else differs.

    A run enters it as a context manager once everything has been checked, so open hardware in `__enter__`.
    """

    channels: tuple[str, ...]
    sfreq: float
    start: datetime | None = None
    """The local time of the first sample, where that is known."""
    simulated: bool = False
    rail_uv: float | None = None
    """Where the amplifier clips. None leaves it to the bundle."""
    is_live: bool = False
    """Whether samples arrive as they are taken. Decisions are then dated, and no output may hold them up."""
    is_playback: bool = False
    """Whether a live source sets its own pace, so that the computer's clock dates only its start."""
    is_wired_freely: bool = False
    """Whether the channels' names are only their maker's suggestion."""
    hop_s: float = 0.0
    """The time between decisions, which the run sets. A source that polls can sleep until the next is due."""

    def __iter__(self) -> Iterator[Piece]: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None


def cut_off(source: Iterable[Piece], n_samples: float) -> Iterator[Piece]:
    """The pieces of the first `n_samples`. Time that is overdue counts, so that a silent board cannot outlast it."""
    for piece in source:
        is_last = piece.n_samples >= n_samples
        if is_last and isinstance(piece, Signal):
            piece = replace(piece, data_uv=piece.data_uv[:, : int(n_samples)])
        elif is_last and isinstance(piece, Silence | Overdue):
            piece = replace(piece, n_samples=int(n_samples))
        yield piece
        if is_last:
            return
        if not isinstance(piece, Overdue):
            n_samples -= piece.n_samples


def by_second(source: Iterable[Piece], sfreq: float) -> Iterator[Piece]:
    """Pieces that never span a whole second of the stream, so that how it was delivered does not matter."""
    position, second = 0, max(1, round(sfreq))
    for piece in source:
        if not isinstance(piece, Signal | Silence):
            yield piece
            continue
        begin = 0
        while begin < piece.n_samples:
            end = min(begin + second - (position + begin) % second, piece.n_samples)
            if isinstance(piece, Silence):
                yield Silence(end - begin, piece.reason)
            else:
                yield Signal(piece.data_uv[:, begin:end], piece.late)
            begin = end
        position += piece.n_samples
