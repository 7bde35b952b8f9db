"""`painedge predict`."""

from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import Bundle
from painedge.console import BundlePath, Json, emit, figure, note_verdict, table
from painedge.kinds import kind_of
from trainer.data.options import DataOptions


def command(
    bundle: BundlePath,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A feature table, a clip list, a recording, or a folder of them.")
    ],
    options: DataOptions,
    as_json: Json = False,
) -> None:
    """Score new rows or recordings, in the input's order.

    Example: painedge predict decoder new/clips.csv --json
    """
    loaded = Bundle.load(bundle)
    result = kind_of(loaded).predict(loaded, data, options)
    note_verdict(loaded)
    columns = {"row": result.get("row", range(1, len(result["score"]) + 1))}
    if any(times := result.get("time", ())):
        columns["time"] = [time or "-" for time in times]
    columns |= {name: list(map(figure, result[name])) for name in ("score", "probability")}
    lines = table(list(columns), zip(*columns.values(), strict=True))
    emit(result | {"simulated": loaded.document["simulated"]}, as_json, lines)
