"""Wiring a source, a decoder and a recorder together, for `run` and `demo`."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from edge.board_options import BoardOptions
from edge.bundle import Bundle
from edge.decision import Decision
from edge.decoder import require_front_end
from edge.errors import InputError
from edge.manifest import Manifest
from edge.policy import PolicyOptions
from edge.runner import run
from edge.stream import Source, map_channels
from edge.stream_file import Recorder, StreamFile, StreamHeader, is_stream_file
from painedge.kinds import ability
from trainer.readers.options import ReadOptions

log = logging.getLogger(__name__)


class RunOptions(PolicyOptions):
    model_config = ConfigDict(title="Decoding")

    channel_map: tuple[str, ...] = Field(
        (), title="LIST", description="The source of each of the decoder's channels, by name or number: 3,1,C4."
    )
    hop: float = Field(1.0, gt=0, title="SECONDS", description="Time from one decision to the next.")
    duration: float | None = Field(None, gt=0, title="SECONDS", description="Stop after this much stream.")
    recording: int | None = Field(None, ge=1, title="N", description="Which recording, if the file holds several.")
    start: datetime | None = Field(
        None, description="Local time of the first sample, for a decoder that uses the hour."
    )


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
    load = ability(bundle, "run")
    if bundle.kind == "decoder":
        require_front_end(bundle)
    if record and board.file and record.resolve() == board.file.resolve():
        raise InputError(f"{record} is the file being played. Choose another --record.")
    source = _source(board, reading or ReadOptions(), options.recording, auxiliary=bundle.kind == "onset")
    name, start = board.board or str(board.file), options.start or source.start
    settings = _decoder_settings(bundle, options, start, name)
    decoder = load(bundle, sfreq=source.sfreq, **settings)
    if bundle.kind == "onset" and not options.channel_map:
        # It can do without some channels, and watch the source's own eye leads. A board's names are only defaults.
        with suppress(InputError) if board.board else nullcontext():
            decoder = load(bundle, sfreq=source.sfreq, available=source.channels)
    rows = map_channels(decoder.channels, source.channels, options.channel_map, name, in_order=bool(board.board))
    if rows is None:
        rows = list(range(len(decoder.channels)))
        pairs = ", ".join(f"{wanted}={given}" for wanted, given in zip(decoder.channels, source.channels, strict=False))
        log.warning("No channel names match, so they are taken in order: %s. Change this with --channel-map.", pairs)
    if source.simulated:
        log.info("The signal is simulated.")
    with ExitStack() as stack:
        if board.board:
            stack.enter_context(source)  # type: ignore[arg-type]
        recorder = None
        if record:
            # The decoder's channels come first, under its names, so that a replay needs no map.
            taken = {channel.casefold() for channel in decoder.channels}
            rest = [i for i, channel in enumerate(source.channels) if i not in rows and channel.casefold() not in taken]
            channels = (*decoder.channels, *(source.channels[i] for i in rest))
            header = StreamHeader(sfreq=source.sfreq, channels=channels, start=start, simulated=source.simulated)
            recorder = stack.enter_context(Recorder(record, header, rows + rest, force))
        yield run(decoder, source, rows, recorder, options.duration, stack.enter_context(_stop_signal()))


def _source(board: BoardOptions, reading: ReadOptions, number: int | None, auxiliary: bool) -> Source:
    if board.board:
        from edge.boards import Board

        return Board(board)
    if board.file is None:
        raise InputError("Give a source: --board NAME (try --board synthetic), or --file RECORDING.")
    if is_stream_file(board.file):
        return StreamFile(board.file)
    from trainer.replay import Replay

    return Replay.open(board.file, reading, number, auxiliary)


def _decoder_settings(bundle: Bundle, options: RunOptions, start: datetime | None, source: str) -> dict[str, Any]:
    if bundle.kind != "decoder":
        if unused := options.model_fields_set & {"hop", *PolicyOptions.model_fields}:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(unused))
            raise InputError(f"{bundle.path} is an onset detector, which keeps its own timing. Leave out {flags}.")
        return {}
    manifest, quality = bundle.manifest(Manifest), require_front_end(bundle).quality
    if manifest.context.hour and start is None:
        raise InputError(f"{source} has no start time, and this decoder takes the hour of day. Give it with --start.")
    if options.rail_uv:
        quality = quality.model_copy(update={"rail_uv": options.rail_uv})
    return {"hop_s": options.hop, "start": start, "policy": options.policy(manifest.policy), "quality": quality}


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
