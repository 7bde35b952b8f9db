"""`painedge demo`."""

from pathlib import Path
from typing import Annotated

import typer

from painedge.console import Force, Json, command_line, emit


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("painedge-demo"),
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same patient.")] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """See it all work on a simulated patient: train, export, and stream through BrainFlow.

    Example: painedge demo --out painedge-demo
    """
    from painedge.demo import RECORDING, run_demo

    result, lines = run_demo(out, seed, force)
    decoder, recording = out / "decoder", out / RECORDING
    suggestions = [
        ("run", decoder, "--file", recording),
        ("hil", decoder),
        ("train", out / "patient" / "clips.csv", "--target", "nrs", "--device", "rcs", "--out", out / "implant"),
    ]
    emit(
        result | {"bundle": decoder, "report": decoder / "report.html", "recording": recording},
        as_json,
        [
            *lines,
            "",
            f"Made in {out}, all from simulated data:",
            "  decoder/report.html   the report: open this first",
            "  patient/              clips, a clip list and a diary",
            "  decoder/              the bundle",
            "  onnx/, fixed/, c/     its exports",
            f"  {RECORDING:22}three more minutes of the patient, with a flare of pain",
            "  decisions.jsonl       what the decoder made of them, played from flare.csv",
            "",
            "Try next:",
            *(f"  {command_line(*words)}" for words in suggestions),
        ],
    )
