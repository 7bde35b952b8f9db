"""`painedge report`."""

from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import Bundle
from edge.files._atomic import together, write_file, write_files
from painedge.console import BundlePath, Force, Json, Scores, emit
from painedge.kinds import kind_of


def command(
    bundle: BundlePath,
    out: Annotated[Path | None, typer.Option(metavar="HTML", help="Default: report.html in the bundle.")] = None,
    force: Force = False,
    as_json: Json = False,
    scores: Scores = None,
) -> None:
    """Draw a bundle's report again, as one self-contained HTML page.

    Example: painedge report decoder --out decoder.html
    """
    loaded = Bundle.load(bundle)
    path = loaded.path / "report.html" if out is None else out / "report.html" if out.is_dir() else out
    page, written = kind_of(loaded).report(loaded), [path]
    with together():
        write_files(path.parent, {path.name: page}, force or out is None)
        if scores:
            from trainer.chronic.rows import report_rows
            from trainer.report.tidy import tidy_csv

            written.append(write_file(scores, tidy_csv(report_rows(loaded))))
    result = {"report": path, "verdict": loaded.document["verdict"], "bundle_id": loaded.id}
    emit(result, as_json, (f"Wrote {each}." for each in written))
