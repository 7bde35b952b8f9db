"""`painedge review`."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from painedge.console import Force, Json, emit, figure, table
from trainer._review.options import ReviewOptions
from trainer.data.options import DataOptions


def command(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A folder of Percept reports, RC+S sessions or recordings.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the page and the tables.")],
    options: ReviewOptions,
    data_options: DataOptions,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show a follow-up visit what happened, whether each detector holds, and whether stimulation helped.

    Example: painedge review reports --reports diary.csv --target nrs --bundle detector --out visit
    """
    from edge.files._atomic import check_file
    from trainer._review.outputs import PAGE, write_review
    from trainer._review.pipeline import review

    check_file(out / PAGE, force)  # before the work, not after it
    found = review(data, data_options, options)
    files = write_review(found, out, force)
    lines = [*_lines(found.result), f"Wrote {out / PAGE}, and {len(files) - 1} tables beside it."]
    emit(found.result | {"files": files}, as_json, lines)


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    first, last = result["days"]
    origin = " (simulated data)" * result["simulated"]
    yield f"{result['n']} ratings, and a record from day {first:.0f} to day {last:.0f}{origin}."
    yield from (f"Day {mark['day']:.0f}: {mark['text']}." for mark in result["marks"] if mark["kind"] != "visit")
    if result["programs"]:
        rows = (
            [
                *(row[key] for key in ("program", "n_blocks", "n_reports")),
                figure(row["mean_rating"], ".2f"),
                figure(row["time_on"], ".0%"),
                figure(row["mean_current_ma"], ".2f"),
            ]
            for row in result["programs"]
        )
        yield from ("", *table(("program", "blocks", "ratings", "pain", "time on", "mA"), rows))
    texts = [result["comparison_text"]] * bool(result["n"]) + [result["cause_text"]] * bool(result["comparisons"])
    yield from ("", *(textwrap.fill(text, 100) for text in [*texts, *result["notes"]]))
    if result["detectors"]:
        keys = ("state_sensitivity", "state_specificity", "state_time_on")
        rows = (
            [row["detector"], *(figure(row[key], ".2f") for key in keys)]
            for row in result["detectors"]
            if row["month"] == result["detectors"][-1]["month"]
        )
        yield from ("", *table(("detector, on unseen ratings", "sensitivity", "specificity", "time on"), rows))
    if drivers := [f"{pair['side']} {pair['pair']}" for pair in result["survey"] if pair["stimulate"]]:
        yield from ("", f"Pairs that could drive therapy: {', '.join(drivers)}.")
