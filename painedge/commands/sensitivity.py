"""`painedge sensitivity`."""

from pathlib import Path
from typing import Annotated

import typer

from painedge.console import Json, emit, table
from trainer.readers.options import ReadOptions
from trainer.resting.options import RestingOptions
from trainer.sensitivity.manifest import REPORT
from trainer.sensitivity.options import ModelOptions, SubjectOptions
from trainer.sensitivity.summary import overview, sections


def command(
    data: Annotated[Path, typer.Argument(metavar="TABLE", help="A row for each subject, with markers or recordings.")],
    subjects: SubjectOptions,
    options: ModelOptions,
    measuring: RestingOptions,
    reading: ReadOptions,
    out: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="Keep the model and its report here.")] = None,
    save_features: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Save the markers, as a table that this command reads.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace --out and --save-features.")] = False,
    as_json: Json = False,
) -> None:
    """Relate resting EEG to pain sensitivity across a cohort, and fit a model that scores new people.

    Example: painedge sensitivity subjects.csv --target pain --band 9-11 --out model
    """
    from trainer.sensitivity.pipeline import analyse

    result = analyse(data, subjects, options, measuring, reading, out, save_features, force)
    lines = ["Simulated data."] * result["simulated"] + list(overview(result))
    for section in sections(result):
        lines += ["", section.title, *table(section.header, section.rows), *filter(None, [section.note])]
    lines.append("")
    if "verdict" in result:
        lines.append(f"Verdict: {result['verdict'] or 'none'}. {result['verdict_text']}")
    if save_features:
        result["saved_features"] = save_features
        lines.append(f"Wrote {save_features}.")
    if out:
        result |= {"bundle": out, "report": out / REPORT}
        lines.append(f"Wrote {out}. Its report is {out / REPORT}.")
    emit(result, as_json, lines)
