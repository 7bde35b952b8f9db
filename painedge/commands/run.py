"""`painedge run`."""

import contextlib
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import Bundle
from edge.sources._board_options import BoardOptions
from painedge.console import BundlePath, note_verdict
from painedge.streaming import RunOptions, decisions
from trainer.readers.options import ReadOptions


def command(
    bundle: BundlePath,
    options: RunOptions,
    board: BoardOptions,
    reading: ReadOptions,
    record: Annotated[Path | None, typer.Option(help="Save the raw stream; --file replays it exactly.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file named by --record.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines even on a terminal.")] = False,
) -> None:
    """Decode a BrainFlow board or a recording as it streams. Prints one line of JSON for each decision.

    Example: painedge run decoder --board cyton --serial-port /dev/ttyUSB0 --channel-map 1,2,3,4
    """
    loaded = Bundle.load(bundle)
    with contextlib.suppress(KeyboardInterrupt), decisions(loaded, options, board, reading, record, force) as stream:
        note_verdict(loaded)
        if sys.stdout.isatty() and not as_json:
            from painedge.live import show

            window_s = (loaded.document.get("front_end") or {}).get("window_frames", 0)
            show(stream, loaded.document["simulated"], window_s)
        else:
            for decision in stream:
                sys.stdout.write(json.dumps(asdict(decision)) + "\n")
                sys.stdout.flush()
