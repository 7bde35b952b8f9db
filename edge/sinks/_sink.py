"""What a run asks of a sink."""

from collections.abc import Iterable, Iterator, Sequence

from edge.decision import Decision
from edge.sources._stream import Overdue, Piece

_OVERDUE_STEP_S = 3.0  # so that a run which is killed in an outage still loses under 5 s


class Sink:
    """Subclass it, and override what you need. A run calls these in its own thread, so they must be quick."""

    def write(self, piece: Piece) -> None:
        """Take the next piece of the stream, before it is decoded."""

    def send(self, decision: Decision) -> None:
        """Take the next decision, valid or not."""

    def close(self) -> None:
        """Called once, however the run ends."""


def tapped(pieces: Iterable[Piece], sinks: Sequence[Sink]) -> Iterator[Piece]:
    """The pieces, once the sinks have seen each."""
    for piece in pieces:
        for sink in sinks:
            sink.write(piece)
        yield piece


class OverdueThinner:
    """A silent board is polled many times a second, and each `Overdue` repeats the last with a larger count.

    Only the last of a row with one reason is needed to give the same decisions, so a recording keeps just a few.
    """

    def __init__(self, sfreq: float) -> None:
        self._step = _OVERDUE_STEP_S * sfreq
        self._held: Overdue | None = None
        self._n_first = 0

    def take(self, piece: Piece) -> list[Piece]:
        """The pieces to record now."""
        if not isinstance(piece, Overdue):
            return [*self.flush(), piece]
        held = self._held
        if held and held.reason == piece.reason and held.n_samples <= piece.n_samples < self._n_first + self._step:
            self._held = piece
            return []
        due = self.flush()
        if piece.n_samples:
            self._held, self._n_first = piece, piece.n_samples
        return due

    def flush(self) -> list[Piece]:
        held, self._held = self._held, None
        return [held] if held else []
