"""`painedge adapt`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import MANIFEST, Bundle
from edge.files._atomic import check_replaceable
from painedge.console import BundlePath, Force, Json, emit
from painedge.kinds import kind_of
from painedge.model import Model
from trainer.data.options import DataOptions


def command(
    bundle: BundlePath,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A few rated clips or blocks, in any form that `train` takes.")
    ],
    options: DataOptions,
    out: Annotated[Path, typer.Option(metavar="NEW", help="The bundle folder to write.")],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Move a decoder, its calibration and its gate to a new sitting or person, from a minute of rated signal.

    Example: painedge adapt decoder today/clips.csv --blocks --out decoder-today
    """
    parent = Bundle.load(bundle)
    check_replaceable(out, MANIFEST, force)  # before the work, not after it
    model = Model(kind_of(parent).adapt(parent, data, options)[0])
    model.save(out, force=force)
    figures, report = model.figures, out / "report.html"
    left_out = [
        f"Left out: {item['count']} {item['kind']}{'s' * (item['count'] != 1)} ({item['reason']})."
        for item in figures["excluded"]
    ]
    lines = [
        line for text in (figures["verdict_text"], *figures["warnings"]) for line in (*textwrap.wrap(text, 100), "")
    ]
    written = f"Wrote {out}, bundle {model.id}{' (simulated data)' * figures['simulated']}. Its report is {report}."
    emit(figures | {"bundle": out, "report": report}, as_json, [*lines, *left_out, written])
