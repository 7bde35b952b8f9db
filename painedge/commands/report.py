"""`painedge report`."""

from pathlib import Path
from typing import Annotated

import typer

from edge.atomic import write_file, write_files
from edge.bundle import Bundle
from painedge.console import BundlePath, Force, Json, emit
from painedge.kinds import kind_of


def command(
    bundle: BundlePath,
    out: Annotated[Path | None, typer.Option(metavar="HTML", help="Default: report.html in the bundle.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Draw a bundle's report again, as one self-contained HTML page.

    Example: painedge report decoder --out decoder.html
    """
    loaded = Bundle.load(bundle)
    page = kind_of(loaded).report(loaded)
    if out is None:
        path = write_file(loaded.path / "report.html", page)
    else:
        out = out / "report.html" if out.is_dir() else out
        (path,) = write_files(out.parent, {out.name: page}, force)
    emit({"report": path, "verdict": loaded.document["verdict"]}, as_json, [f"Wrote {path}."])
