"""`painedge demo`."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from painedge.console import Force, Json, emit


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("painedge-demo"),
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same patient.")] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """See it all work on a simulated patient: train, export, and stream through BrainFlow.

    Example: painedge demo --out painedge-demo
    """
    from painedge.demo import run_demo

    result, lines = run_demo(out, seed, force)
    decoder, folder = shlex.quote(str(out / "decoder")), shlex.quote(str(out))
    emit(
        result | {"bundle": out / "decoder", "report": out / "decoder" / "report.html"},
        as_json,
        [
            *lines,
            "",
            f"Made in {out}, all from simulated data:",
            "  decoder/report.html   the report: open this first",
            "  patient/              clips, a clip list and a diary",
            "  decoder/              the bundle",
            "  onnx/, fixed/, c/     its exports",
            "  decisions.jsonl       what it decided on the stream in flare.csv",
            "",
            "Try next:" if shutil.which("painedge") else f"Try next, after `source {sys.prefix}/bin/activate`:",
            f"  painedge run {decoder} --board synthetic",
            f"  painedge hil {decoder}",
            f"  painedge train {folder}/patient/clips.csv --target nrs --device rcs --out {folder}/implant",
        ],
    )
