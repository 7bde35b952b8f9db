"""`painedge cohort`."""

from pathlib import Path
from typing import Annotated

import typer

from painedge.console import Json, emit, figure, note, table
from trainer.cohort.options import CohortOptions
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions

_FIGURES = ("auc", "auc_forward", "auc_clock", "p_gain")


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder with one folder for each patient.")],
    cohort: CohortOptions,
    data_options: DataOptions,
    options: TrainOptions,
    device: DeviceOptions,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: decoders, inside DIR.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace bundles whose data or options changed.")] = False,
    as_json: Json = False,
) -> None:
    """Train every patient in a folder, in parallel. Run it again to resume. Exits 1 if any patient failed.

    A patient's folder holds clips.csv, or recordings and diary.csv, or one feature table. A painedge.toml
    there can name other files, and overrides the options given here.

    Example: painedge cohort patients --target nrs --out decoders
    """
    from painedge.patients import patient_jobs
    from trainer.cohort.pipeline import PAGE, train_cohort

    out = out or folder / "decoders"
    jobs, refused = patient_jobs(folder, out, data_options, options, device)
    rows = train_cohort(jobs, out, cohort, force, refused)
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed:
        note(f"error: {row['patient']}: {row['error']}")
    cells = [
        [
            row["patient"] + " (simulated)" * bool(row["simulated"]),
            row["status"],
            *(figure(row[key]) for key in _FIGURES),
            row["verdict"] or "-",
        ]
        for row in rows
    ]
    emit(
        {"patients": rows, "n_failed": len(failed), "report": out / PAGE},
        as_json,
        [*table(["patient", "status", *_FIGURES, "verdict"], cells), "", f"The summary is {out / PAGE}."],
    )
    if failed:
        raise typer.Exit(1)
