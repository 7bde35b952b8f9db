"""`painedge inspect`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from painedge.console import Json, emit, figure, plot_format, table
from trainer.data.options import FileOptions

if TYPE_CHECKING:
    from trainer.data.overview import Overview


def command(
    path: Annotated[Path, typer.Argument(help="A recording, a table, or a folder of them.", show_default=False)],
    options: FileOptions,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw traces and spectra: .png, .svg or .pdf.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file that --plot names.")] = False,
    as_json: Json = False,
) -> None:
    """Show what a file or folder holds: channels, rates, gaps, events and signs of artefact.

    Example: painedge inspect exports/ --plot traces.png
    """
    kind = plot_format(plot, force)
    from edge.files._atomic import write_file
    from trainer.data.overview import overview_of

    overview = overview_of(path, options)
    result, lines = overview.as_json(), list(_lines(overview))
    if plot:
        from trainer.data.overview_plot import overview_plot

        result["plot"] = write_file(plot, overview_plot(overview, options.reading(), kind))
        lines += ["", f"Wrote {plot}."]
    emit(result, as_json, lines)


def _when(time: str | None) -> str:
    return f"{time[:10]} {time[11:19]}{time[19:].lstrip('.0123456789')}" if time else "-"


def _recording_row(entry: dict[str, Any]) -> list[object]:
    names = ", ".join(entry["channels"])
    return [
        entry["file"] + f" #{entry['number']}" * (entry["format"] == "percept" or entry["number"] > 1),
        _when(entry["start"]),
        names if len(names) <= 40 else len(entry["channels"]),
        figure(entry["sfreq"], "g"),
        figure(entry["duration_s"], ".1f"),
        entry["n_gaps"],
        entry["n_events"],
        ", ".join(["simulated"] * entry["simulated"] + list(entry["flags"])),
    ]


def _pair_row(pair: dict[str, Any]) -> list[object]:
    artefact = {None: "-", True: "yes", False: "no"}[pair["artefact"]]
    return [
        pair["side"],
        pair["pair"],
        figure(pair["peak_hz"], "g"),
        artefact,
        figure(pair["ohms"], ".0f"),
        pair["therapy"],
    ]


def _lines(overview: "Overview") -> Iterator[str]:
    from trainer.readers.percept.overview import overview_lines

    yield f"Format: {overview.format}"
    if overview.recordings:
        header = ("recording", "start", "channels", "Hz", "seconds", "gaps", "events", "notes")
        yield from ("", *table(header, map(_recording_row, overview.recordings)))
    if len(overview.recordings) == 1:
        [only] = overview.recordings
        spreads = (figure(value, ".4g") for value in only["std_uv"])
        yield from (
            "",
            *table(("channel", "kind", "SD, uV"), zip(only["channels"], only["kinds"], spreads, strict=True)),
        )
        if only["events"]:
            yield from ("", *table(("event", "count"), only["events"].items()))
    if overview.logs:
        rows = (
            [
                e["file"],
                e["kind"],
                e["channel"],
                figure(e["frequency_hz"], "g"),
                e["n"],
                e["first"][:10],
                e["last"][:10],
            ]
            for e in overview.logs
        )
        yield from ("", *table(("report", "log", "channel", "Hz", "points", "from", "to"), rows))
    if overview.reports:
        yield from ("", *(f"{entry['file']}: {line}" for entry in overview.reports for line in overview_lines(entry)))
    for entry in [entry for entry in overview.reports if entry["survey"]][-1:]:
        columns = ("side", "pair", "peak, Hz", "artefact", "ohms", "drives therapy")
        yield from ("", f"The survey in {entry['file']}:", *table(columns, map(_pair_row, entry["survey"])))
        yield "`painedge review` draws the spectra."
    for entry in overview.tables:
        yield from ("", f"{entry['file']} is a table of {entry['n_rows']} rows and {len(entry['columns'])} columns.")
        if len(overview.tables) == 1:
            yield from table(("column", "holds", "filled"), (list(column.values()) for column in entry["columns"]))
    if overview.left_out:
        yield from ("", *table(("left out", "why"), (list(entry.values()) for entry in overview.left_out)))
