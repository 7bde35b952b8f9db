"""A whole run: a source, a bundle's decoder and the sinks, wired together."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from edge._decoders import DECODERS, Feed, Opener, RunOptions
from edge._keywords import from_keywords
from edge.bundle import Bundle
from edge.channels import choose_channels, find_channel, numbered, side_of
from edge.decision import Decision, StreamDecoder, shaped
from edge.decoder import Decoder
from edge.errors import InputError
from edge.files._bdf import BdfLayout
from edge.files._history import History, HistoryKeeper
from edge.files._stream_file import Recorder, StreamHeader
from edge.runner import run
from edge.sinks._options import Run
from edge.sinks._sink import Sink, tapped
from edge.sinks._table import Outputs
from edge.sources._board_options import BoardOptions
from edge.sources._clock import dated
from edge.sources._stream import Piece, Signal, Source, cut_off
from edge.sources._table import sources_of

HISTORY_FILE = "history.json"

log = logging.getLogger(__name__)


def live(
    bundle: str | Path | Bundle, board: str | Source, *, sinks: Sequence[Sink] = (), **options: Any
) -> Iterator[Decision]:
    """Decisions from a board, as they are made. Leaving the loop releases the board and closes the sinks.

    Parameters
    ----------
    bundle : path or Bundle
        A chronic pain decoder or an onset detector.
    board : str or Source
        A BrainFlow board's name, or a source of your own.
    sinks : sequence of Sink
        Each is given every piece of the stream and every decision.
    **options
        Flags of `painedge run`, with `_` for `-`, such as `serial_port`, `hop`, `trigger` and `record_dir`.

    Examples
    --------
    >>> for decision in edge.live("decoder", "cyton", serial_port="/dev/ttyUSB0"):
    ...     print(decision.time, decision.state)
    """
    loaded = Bundle.load(bundle)
    if loaded.kind not in DECODERS:
        raise InputError(f"{loaded.path} is a bundle of kind '{loaded.kind}', which does not decode a stream.")
    if stuck := loaded.document["validation"].get("switch_text"):
        log.warning("%s", stuck)
    name = board if isinstance(board, str) else type(board).__name__
    chosen, port, outputs = from_keywords(options | {"board": name}, RunOptions, BoardOptions, Outputs)
    if not (sources := sources_of(port, chosen.wait) if isinstance(board, str) else [board]):
        raise InputError("Give a board's name, such as 'synthetic', or a Source.")
    session = Session(loaded, DECODERS[loaded.kind], chosen, port, outputs, sinks)

    def decisions() -> Iterator[Decision]:
        with session.running(sources[0]) as stream:
            yield from stream

    return decisions()


@dataclass(frozen=True)
class Session:
    """Everything about a run but its source. `record` is a text recording, which `force` may replace."""

    bundle: Bundle
    open_decoder: Opener
    options: RunOptions
    board: BoardOptions
    outputs: Outputs = field(default_factory=Outputs)
    sinks: Sequence[Sink] = ()
    record: Path | None = None
    force: bool = False

    @contextmanager
    def running(self, source: Source, stop: Event | None = None) -> Iterator[Iterator[Decision]]:
        """Check everything, then open the sinks and the source. All are closed however the block ends."""
        self._check_clashes()
        name, start = self.board.board or str(self.board.file), self.options.start or source.start
        feed = Feed(name, source.sfreq, source.channels, start or _now(source), source.is_live, source.rail_uv)
        decoder = self.open_decoder(self.bundle, self.options, feed)
        rows = self._rows(decoder.channels, source, name)
        if source.simulated:
            log.info("The signal is simulated.")
        source.hop_s = decoder.hop_s
        sinks: list[Sink] = []
        with ExitStack() as stack:
            stack.callback(_close, sinks)
            what = self._described(source, feed, decoder, rows)
            for sink in self._open_sinks(source, decoder, what):  # first, so that a trigger hears of a board's failure
                sinks.append(sink)
            stack.enter_context(source)
            stack.callback(_close, sinks)  # again, since the source may take seconds to let go
            if self.record:  # last, or a board's failure would replace an earlier recording with an empty one
                sinks.append(what.shielded(Recorder(self.record, what.stream, what.rows, self.force), self.record))
            layout = BdfLayout(what.stream) if self.outputs.record_dir else None
            pieces = _Tapped(source, self.options, layout, sinks, stop or Event())
            stream = run(decoder, pieces, rows, stop=None if source.is_live else stop)  # a file may be one piece
            yield _sent(stream, self.bundle.id, sinks)

    def _check_clashes(self) -> None:
        for flag, output in (("--record", self.record), ("--record-dir", self.outputs.record_dir)):
            if output and self.board.file and output.resolve() == self.board.file.resolve():
                raise InputError(f"{output} is the file being played. Choose another {flag}.")
        trigger, port = self.outputs.trigger, self.board.serial_port
        if trigger and port and os.path.realpath(trigger) == os.path.realpath(port):
            raise InputError(f"{trigger} is the board's own port. Give --trigger another.")

    def _rows(self, wanted: tuple[str, ...], source: Source, name: str) -> list[int]:
        names, mapping = source.channels, self.options.channel_map
        if not source.is_live:
            return choose_channels(wanted, names, mapping, name, side=side_of(name))
        if source.is_wired_freely and not mapping and all(find_channel(each, names) is None for each in wanted):
            names = numbered(len(names))
        return choose_channels(wanted, names, mapping, name, spare=True)

    def _described(self, source: Source, feed: Feed, decoder: StreamDecoder, rows: list[int]) -> Run:
        """The decoder's channels come first, under its names, so that a replay needs no map."""
        taken = {channel.casefold() for channel in decoder.channels}
        rest = [row for row, name in enumerate(source.channels) if row not in rows and name.casefold() not in taken]
        stream = StreamHeader(
            sfreq=source.sfreq,
            channels=(*decoder.channels, *(source.channels[row] for row in rest)),
            start=feed.start,
            simulated=source.simulated,
            rail_uv=self.options.rail_uv or self.bundle.document.get("options", {}).get("rail_uv") or source.rail_uv,
        )
        return Run(stream, rows + rest, source.is_live, self.options.wait)

    def _open_sinks(self, source: Source, decoder: StreamDecoder, what: Run) -> Iterator[Sink]:
        keepers = []
        if isinstance(decoder, Decoder) and decoder.manifest.context.history_clips:
            folder = self.outputs.record_dir if source.is_live else None
            if path := self.options.history_file or (folder and folder / HISTORY_FILE):
                keepers.append(HistoryKeeper(path, decoder, self.bundle.id))
            elif recorded := getattr(source, "history", None):
                recorded.restore(decoder, self.bundle.id)
            elif source.is_live:
                log.warning("This decoder's history ends with the run. To keep it, give --history-file.")
            what = replace(what, history=History.of(decoder, self.bundle.id))
        yield from self.outputs.sinks(what)
        yield from (*keepers, *self.sinks)


class _Tapped(Source):
    """A source's pieces, dated and cut to the duration, which the sinks see on their way to the decoder.

    It is here that `stop` ends the stream, so that whatever was recorded has also been decided.
    With a `layout`, samples are first rounded to what BDF holds, so that a replay decodes the very same numbers.
    """

    def __init__(
        self, source: Source, options: RunOptions, layout: BdfLayout | None, sinks: Sequence[Sink], stop: Event
    ) -> None:
        self.channels, self.sfreq = source.channels, source.sfreq
        self._source, self._options, self._layout, self._sinks = source, options, layout, sinks
        self._stop = stop

    def __iter__(self) -> Iterator[Piece]:
        return tapped(self._prepared(), self._sinks)

    def _prepared(self) -> Iterator[Piece]:
        duration_s, layout = self._options.duration, self._layout
        n_samples = np.inf if duration_s is None else round(duration_s * self.sfreq)
        for piece in cut_off(dated(self._source, self._options.start), n_samples):
            if self._stop.is_set():
                return
            if isinstance(piece, Signal):
                data_uv = shaped(piece.data_uv, self.channels)
                piece = Signal(layout.microvolts(layout.counts(data_uv)) if layout else data_uv, piece.late)
            yield piece


def _now(source: Source) -> datetime | None:
    return datetime.now() if source.is_live else None


def _sent(decisions: Iterator[Decision], bundle_id: str, sinks: Sequence[Sink]) -> Iterator[Decision]:
    for decision in decisions:
        decision.bundle_id = bundle_id
        for sink in sinks:
            sink.send(decision)
        yield decision


def _close(sinks: list[Sink]) -> None:
    """In order, once, and all of them even if one fails."""
    with ExitStack() as stack:
        while sinks:
            stack.callback(sinks.pop().close)
