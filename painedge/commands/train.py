"""`painedge train`."""

from pathlib import Path
from typing import Annotated

import typer

from edge.errors import InputError
from edge.schema import Options
from painedge.console import Force, Json, Scores, emit
from painedge.kinds import kind_of
from painedge.summary import training_lines
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions


class TrainPaths(Options):
    """So that a TOML file can name these too."""

    data: Path | None = None
    out: Path | None = None
    ledger: Path | None = None


def command(
    paths: TrainPaths,
    data_options: DataOptions,
    options: TrainOptions,
    device: DeviceOptions,
    data: Annotated[
        Path | None,
        typer.Argument(metavar="DATA", help="A feature table, a clip list, or a folder of recordings with --reports."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="The folder to write.")] = None,
    ledger: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Also list what became of each row and file.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
    scores: Scores = None,
) -> None:
    """Fit a patient's decoder, and say whether it is worth deploying.

    Example: painedge train patient/clips.csv --target nrs --out decoder
    """
    if paths.data is None or paths.out is None:
        raise InputError("Give DATA and --out BUNDLE, or the keys `data` and `out` in the file named by --config.")
    from edge.bundle import MANIFEST
    from edge.files._atomic import check_replaceable, together, write_file
    from painedge._own_process import hurrying
    from painedge.api import trained_model
    from trainer.report.tidy import tidy_csv

    check_replaceable(paths.out, MANIFEST, force)  # before the work, not after it
    with hurrying():
        model = trained_model(paths.data, data_options, options, device)
    from trainer.chronic.report import REPORT  # training loads it at the best moment

    with together():
        model.save(paths.out, force=force)
        if paths.ledger:
            write_file(paths.ledger, tidy_csv(entry | {"flags": "; ".join(entry["flags"])} for entry in model.entries))
        if scores:
            from trainer.chronic.rows import report_rows

            write_file(scores, tidy_csv(report_rows(model.bundle)))
    if as_json:  # the summary opens with it
        kind_of(model.bundle)._warn_if_stuck(model.bundle)
    lines = list(training_lines(model.bundle.document))
    if device.device:
        from trainer.implant.summary import summary_lines

        lines += ["", *summary_lines(model.bundle)]
    emit(
        model.figures | {"bundle": paths.out, "report": paths.out / REPORT, "ledger": model.entries},
        as_json,
        [*lines, "", f"Wrote {paths.out}, bundle {model.id}. Its report is {paths.out / REPORT}."],
    )
