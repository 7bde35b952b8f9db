"""How flags become a sink. A sink's module subclasses `SinkOptions`, so it must not need the table."""

from collections.abc import Iterator
from dataclasses import dataclass

from edge.files._history import History
from edge.files._stream_file import StreamHeader
from edge.schema import Options
from edge.sinks._background import Background
from edge.sinks._sink import Sink


@dataclass(frozen=True)
class Run:
    """What a sink is opened for. `stream` names the source's `rows`, and `history` is the decoder's at the start."""

    stream: StreamHeader
    rows: list[int]
    is_live: bool
    wait: bool = False
    history: History | None = None

    def shielded(self, sink: Sink, name: object) -> Sink:
        """For a sink that may block or fail, as a disk may. A file can wait for it, but a board cannot."""
        return Background(sink, str(name)) if self.is_live else sink


class SinkOptions(Options):
    """One sink's flags."""

    def _open(self, run: Run) -> Sink | None:
        return None

    def sinks(self, run: Run) -> Iterator[Sink]:
        """Those of this record and of each of its bases, in order."""
        for record in type(self).__mro__:
            if "_open" in vars(record) and (sink := vars(record)["_open"](self, run)):
                yield sink
