"""`painedge run`."""

import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import Bundle
from edge.sinks._json_lines import JsonLines
from edge.sinks._table import Outputs
from edge.sources._board_options import BoardOptions
from painedge._detached import detached_console
from painedge.console import BundlePath, note_verdict
from painedge.notices import _discard
from painedge.streaming import RunOptions, decisions
from trainer.readers.options import ReadOptions


def command(
    bundle: BundlePath,
    options: RunOptions,
    board: BoardOptions,
    reading: ReadOptions,
    record: Annotated[Path | None, typer.Option(help="Save the raw stream as text; --file replays it exactly.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file named by --record.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines even on a terminal.")] = False,
    outputs: Outputs = Outputs(),  # noqa: B008  it is immutable
) -> None:
    """Decode a BrainFlow board or a recording as it streams. Prints one line of JSON for each decision.

    Example: painedge run decoder --board cyton --serial-port /dev/ttyUSB0 --trigger /dev/ttyACM0 --record-dir week
    """
    loaded = Bundle.load(bundle)
    has_other_work = board.board and (outputs.trigger or outputs.record_dir or record)
    with (
        suppress(KeyboardInterrupt),
        detached_console() if has_other_work else nullcontext(),
        decisions(loaded, options, board, reading, record, force, outputs) as stream,
    ):
        note_verdict(loaded)
        if sys.stdout.isatty() and not as_json:
            from painedge.live import show

            window_s = (loaded.document.get("front_end") or {}).get("window_frames", 0)
            show(stream, loaded.document["simulated"], window_s)
        else:
            lines = JsonLines(_write)
            try:
                for decision in stream:
                    lines.send(decision)
            except BrokenPipeError:  # the only reader has left, as `head` does
                _discard(sys.stdout)


def _write(line: str) -> None:
    sys.stdout.write(line)
    sys.stdout.flush()
