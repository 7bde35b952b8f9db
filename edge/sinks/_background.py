"""Keeping a slow or failing output from holding up a live run."""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from queue import SimpleQueue
from threading import Thread

from edge.decision import Decision
from edge.sinks._sink import Sink
from edge.sources._stream import Piece

MAX_WAITING = 20_000  # pieces and decisions; over 6 minutes at the fastest polling
_PATIENCE_S = 3.0  # at the end, for a sink that has stopped taking anything

log = logging.getLogger(__name__)


class Background(Sink):
    """Runs a sink in a thread of its own. If it fails or falls far behind, it is given up with one warning."""

    def __init__(self, sink: Sink, name: str) -> None:
        self._sink, self._name = sink, name
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._is_given_up = False
        self._thread = Thread(target=self._serve, daemon=True)  # a write that never returns must not block the exit
        self._thread.start()

    def write(self, piece: Piece) -> None:
        self.post(partial(self._sink.write, piece))

    def send(self, decision: Decision) -> None:
        self.post(partial(self._sink.send, decision))

    def close(self) -> None:
        self._calls.put(None)
        n_waiting = None
        while self._thread.is_alive() and n_waiting != self._calls.qsize():
            n_waiting = self._calls.qsize()
            self._thread.join(_PATIENCE_S)

    def post(self, call: Callable[[], None]) -> None:
        """Have the thread do this in its turn."""
        if self._calls.qsize() >= MAX_WAITING:
            self._give_up("it does not keep up")
        if not self._is_given_up:
            self._calls.put(call)

    def _serve(self) -> None:
        try:
            with closing(self._sink):
                for call in iter(self._calls.get, None):
                    call()
        except OSError as error:
            self._give_up(error.strerror or str(error))

    def _give_up(self, cause: str) -> None:
        if not self._is_given_up:
            self._is_given_up = True
            log.warning("Nothing more is written to %s: %s. Decoding goes on.", self._name, cause)
