"""Wiring a source, a decoder and a recorder together, for `run` and `demo`."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

from edge.bundle import Bundle
from edge.channels import choose_channels, find_channel, numbered, side_of
from edge.decision import Decision
from edge.errors import InputError
from edge.files._stream_file import Recorder, StreamFile, StreamHeader, is_stream_file
from edge.runner import run
from edge.sources._board_options import BoardOptions
from edge.sources._stream import Source
from painedge.kinds import Feed, kind_of
from painedge.run_options import RunOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from edge.sources._boards import Board

log = logging.getLogger(__name__)


@contextmanager
def decisions(
    bundle: Bundle,
    options: RunOptions,
    board: BoardOptions,
    reading: ReadOptions | None = None,
    record: Path | None = None,
    force: bool = False,
) -> Iterator[Iterator[Decision]]:
    """Check everything, then open the board. Ctrl-C ends the stream between two decisions and releases the board."""
    kind = kind_of(bundle)
    kind.check_streams(bundle)
    if record and board.file and record.resolve() == board.file.resolve():
        raise InputError(f"{record} is the file being played. Choose another --record.")
    source = _source(board, reading or ReadOptions(), options.recording, kind.reads_auxiliary)
    name, start = board.board or str(board.file), options.start or source.start
    rail_uv = getattr(source, "rail_uv", None)
    decoder = kind.stream(bundle, options, Feed(name, source.sfreq, source.channels, start, bool(board.board), rail_uv))
    rows = _rows(decoder.channels, source, options.channel_map, board)
    if source.simulated:
        log.info("The signal is simulated.")
    with ExitStack() as stack:
        if board.board:
            stack.enter_context(cast("Board", source)).hop_s = decoder.hop_s
        recorder = None
        if record:
            # The decoder's channels come first, under its names, so that a replay needs no map.
            taken = {channel.casefold() for channel in decoder.channels}
            rest = [i for i, channel in enumerate(source.channels) if i not in rows and channel.casefold() not in taken]
            channels = (*decoder.channels, *(source.channels[i] for i in rest))
            header = StreamHeader(
                sfreq=source.sfreq, channels=channels, start=start, simulated=source.simulated, rail_uv=rail_uv
            )
            recorder = stack.enter_context(Recorder(record, header, rows + rest, force))
        yield run(decoder, source, rows, recorder, options.duration, stack.enter_context(_stop_signal()))


def _rows(wanted: tuple[str, ...], source: Source, mapping: tuple[str, ...], board: BoardOptions) -> list[int]:
    if not board.board:
        return choose_channels(wanted, source.channels, mapping, str(board.file), side=side_of(str(board.file)))
    names = source.channels
    if (
        getattr(source, "is_wired_freely", False)
        and not mapping
        and all(find_channel(n, names) is None for n in wanted)
    ):
        names = numbered(len(names))
    return choose_channels(wanted, names, mapping, board.board, spare=True)


def _source(board: BoardOptions, reading: ReadOptions, number: int | None, auxiliary: bool) -> Source:
    if board.board:
        from edge.sources._boards import Board

        return Board(board, overdue=True)
    if board.file is None:
        raise InputError("Give a source: --board NAME (try --board synthetic), or --file RECORDING.")
    if is_stream_file(board.file):
        return StreamFile(board.file)
    from trainer.replay import Replay

    return Replay.open(board.file, reading, number, auxiliary)


@contextmanager
def _stop_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C and SIGTERM into an event, so that neither can land in the middle of a line."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
