"""`painedge train`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from edge.errors import InputError
from edge.schema import Options
from painedge.console import Force, Json, emit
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
) -> None:
    """Fit a patient's decoder, and say whether it is worth deploying.

    Example: painedge train patient/clips.csv --target nrs --out decoder
    """
    if paths.data is None or paths.out is None:
        raise InputError("Give DATA and --out BUNDLE, or the keys `data` and `out` in the file named by --config.")
    from edge.atomic import together, write_file
    from trainer.chronic.report import REPORT
    from trainer.pipeline import train
    from trainer.report.tidy import tidy_csv

    with together():
        trained = train(paths.data, paths.out, data_options, options, device, force)
        document, entries = trained.bundle.document, [asdict(entry) for entry in trained.dataset.ledger]
        if paths.ledger:
            write_file(paths.ledger, tidy_csv(entry | {"flags": "; ".join(entry["flags"])} for entry in entries))
    lines = list(training_lines(document))
    if device.device:
        from trainer.implant.summary import summary_lines

        lines += ["", *summary_lines(trained.bundle)]
    result = document["validation"] | {key: document[key] for key in ("verdict", "verdict_text", "simulated")}
    emit(
        result | {"bundle": paths.out, "report": paths.out / REPORT, "ledger": entries},
        as_json,
        [*lines, "", f"Wrote {paths.out}. Its report is {paths.out / REPORT}."],
    )
