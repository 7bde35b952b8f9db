"""`painedge study`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from painedge.console import Force, Json, emit, figure, table
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.study.options import StudyOptions

_HEADER = ("analysis", "target", "model", "best features", "held out", "q")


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
    from trainer.study.findings import best_models, findings, merit, site
    from trainer.study.pipeline import run_study

    result = run_study(data, out, data_options, options, study, force)
    files = [out / f"{name}.csv" for name in result.tables] if out else []
    cells = [
        [row["analysis"], row["target"], row["model"], site(row), f"{name} {figure(value, '.2f')}", figure(row["q"])]
        for row in best_models(result.tables["models"])
        for name, value in [merit(row)]
    ]
    found = list(findings(result.tables))
    notes = [f"Skipped {item['analysis']}: {item['reason']}" for item in result.skipped]
    if options.is_study:
        notes.append("The study preset scales features and splits ratings over all rows, test rows included.")
    notes.append(f"Wrote {len(files)} tables to {out}." if out else "Add --out DIR to keep every model's figures.")
    whose = f" for {options.study_code}" if options.study_code else ""
    title = f"Findings{whose}{', on simulated data' * result.simulated}:"
    lines = [*table(_HEADER, cells), "Each row is the best of its kind, so it flatters.", "", *notes, "", title]
    lines += [textwrap.fill(text, 80, initial_indent="- ", subsequent_indent="  ") for text in found]
    tables = {name: rows for name, rows in result.tables.items() if name != "power_curves"}
    about = {"findings": found, "files": files, "skipped": result.skipped, "simulated": result.simulated}
    emit(tables | about, as_json, lines)
