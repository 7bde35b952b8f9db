"""`painedge export`."""

from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import Bundle
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from painedge.console import BundlePath, Force, Json, emit, note_verdict
from painedge.kinds import KINDS, kind_of

_TARGETS = "|".join(dict.fromkeys(target for kind in KINDS for target in kind.targets))


def command(
    bundle: BundlePath,
    to: Annotated[str, typer.Option(metavar=_TARGETS, help="An implant needs a bundle from `train --device`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    firmware: FirmwareOptions,
    stimulation: StimulationOptions,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a bundle as ONNX, fixed-point weights, firmware in C, a kit for Linux, or an implant's parameters.

    Example: painedge export decoder --to c --out firmware
    """
    loaded = Bundle.load(bundle)
    paths = kind_of(loaded).write_export(loaded, to, out, firmware, stimulation, force)
    note_verdict(loaded)
    result = {"files": paths, "bundle_id": loaded.id} | {key: loaded.document[key] for key in ("verdict", "simulated")}
    source = out / "src"  # of the Linux kit, which has over a hundred modules
    shown = [source if to == "linux" and path.is_relative_to(source) else path for path in paths]
    emit(result, as_json, map(str, dict.fromkeys(shown)))
