"""The decisions of `run` and `demo`, from a board or from any recording that the trainer reads."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from edge._decoders import RunOptions
from edge._live import Session
from edge.bundle import Bundle
from edge.decision import Decision
from edge.errors import InputError
from edge.sinks._table import Outputs
from edge.sources._board_options import BoardOptions
from edge.sources._stream import Source
from edge.sources._table import sources_of
from painedge.kinds import kind_of
from trainer.readers.options import ReadOptions

# The later ones would otherwise end the process at once, and leave a trigger at 1.
_STOP_NAMES = ("SIGINT", "SIGTERM", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGPWR")
_STOP_SIGNALS = [getattr(signal, name) for name in _STOP_NAMES if hasattr(signal, name)]


@contextmanager
def decisions(
    bundle: Bundle,
    options: RunOptions,
    board: BoardOptions,
    reading: ReadOptions | None = None,
    record: Path | None = None,
    force: bool = False,
    outputs: Outputs | None = None,
) -> Iterator[Iterator[Decision]]:
    """Check everything, then open the board. Ctrl-C ends the stream between two decisions and releases the board."""
    kind = kind_of(bundle)
    kind.check_streams(bundle)
    session = Session(bundle, kind.stream, options, board, outputs or Outputs(), record=record, force=force)
    first, *rest = _sources(board, reading or ReadOptions(), options, kind.reads_auxiliary)
    if rest and (record or options.start):
        raise InputError(
            f"{board.file} holds {len(rest) + 1} runs, and {'--record' if record else '--start'} is for one. "
            "Choose it with --recording, counted from 1."
        )
    stop = threading.Event()
    with ExitStack() as current:
        stream = current.enter_context(session.running(first, stop))
        with _stopping(stop):
            yield _in_turn(stream, session, rest, current, stop)


def _in_turn(
    stream: Iterator[Decision], session: Session, rest: Sequence[Source], current: ExitStack, stop: threading.Event
) -> Iterator[Decision]:
    """Each of a folder's runs gets a new decoder, as it had. They share the duration."""
    for source in (*rest, None):
        played_s = 0.0
        for decision in stream:
            played_s = decision.t
            yield decision
        duration_s = session.options.duration and session.options.duration - played_s
        if source is None or stop.is_set() or (duration_s is not None and duration_s <= 0):
            return
        current.close()
        session = replace(session, options=session.options.model_copy(update={"duration": duration_s}))
        stream = current.enter_context(session.running(source, stop))


def _sources(board: BoardOptions, reading: ReadOptions, options: RunOptions, auxiliary: bool) -> Sequence[Source]:
    number = options.recording
    if found := sources_of(board, options.wait):
        if number and number > len(found):
            raise InputError(f"{board.board or board.file} holds {len(found)} run(s). Give a lower --recording.")
        return [found[number - 1]] if number else found
    if board.file is None:
        raise InputError("Give a source: --board NAME (try --board synthetic), or --file RECORDING.")
    from trainer.replay import Replay

    return [Replay.open(board.file, reading, number, auxiliary)]


@contextmanager
def _stopping(stop: threading.Event) -> Iterator[None]:
    """Turn the signals that ask for a stop into an event, so that none can land in the middle of a line."""
    numbers = _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
