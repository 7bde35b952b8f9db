"""`painedge review`."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from painedge.console import Force, Json, emit, figure, table
from trainer._review.options import ReviewOptions
from trainer.data.options import DataOptions

_MOST_MARKS = 10  # the page has more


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
    lines = [*_lines(found.result), f"Wrote {', '.join(path.name for path in files)} to {out}."]
    emit(found.result | {"files": files}, as_json, lines)


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    from trainer._review.detectors import UNSEEN

    first, last = result["days"]
    record = f"A record from day {first:.0f} to day {last:.0f}" if last > first else "One visit"
    yield record + f", with {result['n']} ratings" * bool(result["n"]) + " (simulated data)" * result["simulated"] + "."
    events = [f"Day {mark['day']:.0f}: {mark['text']}." for mark in result["marks"] if mark["kind"] != "visit"]
    yield from events[:_MOST_MARKS] + ["marks.csv lists more."] * (len(events) > _MOST_MARKS)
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
    if texts := [*texts, *result["notes"]]:
        yield from ("", *(textwrap.fill(text, 100) for text in texts))
    if unseen := [row for row in result["detectors"] if row["month"] == UNSEEN]:
        keys = ("state_sensitivity", "state_specificity", "state_time_on")
        rows = ([row["detector"], *(figure(row[key], ".2f") for key in keys)] for row in unseen)
        yield from ("", *table(("detector, on unseen ratings", "sensitivity", "specificity", "time on"), rows))
    if drivers := [pair for pair in result["survey"] if pair["stimulate"]]:
        names = (f"{pair['side']} {pair['pair']}" + " (artefact)" * bool(pair["artefact"]) for pair in drivers)
        yield from ("", f"Pairs that could drive therapy: {', '.join(names)}.")
