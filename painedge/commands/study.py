"""`painedge study`."""

from pathlib import Path
from typing import Annotated

import typer

from painedge.console import Force, Json, emit, figure, table
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.study.options import StudyOptions

_LABELS = ("analysis", "target", "model", "hemisphere", "laterality", "region", "n")
_FIGURES = ("auc", "r2", "p", "q", "auc_clock")


def command(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A feature table, a clip list, or a folder of recordings.")
    ],
    study: StudyOptions,
    data_options: DataOptions,
    options: TrainOptions,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the CSV tables.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run the whole analysis of Shirvalkar et al. 2023 on one patient, as tidy CSV tables.

    Example: painedge study CP2_bndpwrbl.json --acute CP2_qstbndpwrbl.json --pain-side right --out cp2-study
    """
    from trainer.study.pipeline import run_study

    result = run_study(data, out, data_options, options, study, force)
    files = [out / f"{name}.csv" for name in result.tables] if out else []
    models = result.tables["models"]
    cells = [[*(row[key] for key in _LABELS), *(figure(row[key]) for key in _FIGURES)] for row in models]
    lines = ["The data are simulated."] * result.simulated + table([*_LABELS, *_FIGURES], cells) + [""]
    if options.is_study:
        lines.append("The study preset scales features and splits ratings over all rows, test rows included.")
    lines += [f"Skipped {item['analysis']}: {item['reason']}" for item in result.skipped]
    lines.append(f"Wrote {len(files)} tables to {out}." if out else "Add --out DIR to keep this and the other tables.")
    tables = {name: rows for name, rows in result.tables.items() if name != "power_curves"}
    emit(tables | {"files": files, "skipped": result.skipped, "simulated": result.simulated}, as_json, lines)
