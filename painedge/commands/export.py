"""`painedge export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from edge.atomic import write_files
from edge.bundle import Bundle
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from painedge.console import BundlePath, Force, Json, emit, note_verdict
from painedge.kinds import kind_of


class Target(StrEnum):
    ONNX = "onnx"
    FIXED = "fixed"
    C = "c"
    RCS = "rcs"
    PCS = "pcs"
    PERCEPT = "percept"


def command(
    bundle: BundlePath,
    to: Annotated[Target, typer.Option(case_sensitive=False, help="An implant needs a bundle from `train --device`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    firmware: FirmwareOptions,
    stimulation: StimulationOptions,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a bundle as ONNX, fixed-point weights, firmware in C, or an implant's parameters.

    Example: painedge export decoder --to c --out firmware
    """
    loaded = Bundle.load(bundle)
    files = kind_of(loaded).export(loaded, to.value, firmware, stimulation)
    paths = write_files(out, files, force, f"export {to.value}")
    note_verdict(loaded)
    result = {"files": paths, "id": loaded.id} | {key: loaded.document[key] for key in ("verdict", "simulated")}
    emit(result, as_json, map(str, paths))
