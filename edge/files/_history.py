"""The past of a `--history` decoder, kept over a restart. It takes days to gather."""

import logging
import time
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, ValidationError

from edge.decision import Decision
from edge.decoder import Decoder
from edge.errors import InputError
from edge.files._appending import replace_file
from edge.schema import Record
from edge.sinks._sink import Sink

MAX_HISTORY_BYTES = 2**24

log = logging.getLogger(__name__)


class History(Record):
    """The features of the `past` windows, oldest first. The next is due `due_s` after the Unix time `saved`."""

    painedge_history: Literal[1]
    bundle_id: str
    past: tuple[tuple[float, ...], ...]
    due_s: float = Field(ge=0)
    saved: float

    @classmethod
    def of(cls, decoder: Decoder, bundle_id: str, t: float = 0.0) -> "History":
        context = decoder._context
        past, due_s = tuple(tuple(each.tolist()) for each in context.past), max(context.past_due_s - t, 0.0)
        return cls(painedge_history=1, bundle_id=bundle_id, past=past, due_s=due_s, saved=time.time())

    def restore(self, decoder: Decoder, bundle_id: str, elapsed_s: float = 0.0) -> bool:
        """Only into the bundle that it came from."""
        n_features = len(decoder.manifest.brain_features)
        if fits := bundle_id == self.bundle_id and all(len(each) == n_features for each in self.past):
            decoder._context.past.extend(map(np.array, self.past))
            decoder._context.past_due_s = max(self.due_s - max(elapsed_s, 0.0), 0.0)
        return fits


class HistoryKeeper(Sink):
    """Restores the decoder's past from `path`, and writes it there whenever it grows."""

    def __init__(self, path: Path, decoder: Decoder, bundle_id: str) -> None:
        self._path, self._decoder, self._bundle_id = path, decoder, bundle_id
        if path.exists():
            kept = _read(path)
            if kept.restore(decoder, bundle_id, time.time() - kept.saved):
                log.info("Took %d past windows from %s.", len(kept.past), path)
            else:
                log.warning("%s is the history of bundle %s, so this one starts afresh.", path, kept.bundle_id)
        self._due_s = decoder._context.past_due_s

    def send(self, decision: Decision) -> None:
        if self._decoder._context.past_due_s != self._due_s:
            self._due_s = self._decoder._context.past_due_s
            history = History.of(self._decoder, self._bundle_id, decision.t)
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                replace_file(self._path, history.model_dump_json().encode())
            except OSError as error:
                log.warning("Could not save the history to %s: %s.", self._path, error.strerror)


def _read(path: Path) -> History:
    try:
        with path.open("rb") as stream:
            return History.model_validate_json(stream.read(MAX_HISTORY_BYTES))
    except ValidationError:
        raise InputError(
            f"{path} is no history that this painedge can read, so it is not replaced. Move it, or give another "
            "--history-file."
        ) from None
