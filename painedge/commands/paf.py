"""`painedge paf`."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge.errors import InputError
from edge.files._atomic import write_file
from edge.sources._board_options import BoardOptions
from painedge._countdown import countdown
from painedge.console import Json, emit, note, plot_format
from trainer.readers.options import ReadOptions
from trainer.resting.options import RestingOptions

if TYPE_CHECKING:
    from trainer.resting.measure import Rest


def command(
    options: RestingOptions,
    board: BoardOptions,
    reading: ReadOptions,
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING [SECOND]", help="Eyes-closed rest. Two give the shift.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the spectrum: .png, .svg or .pdf.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a board's stream as a recording.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the files named by --plot and --record.")] = False,
    as_json: Json = False,
) -> None:
    """Measure peak alpha frequency in resting EEG, from a file or live from a board.

    Example: painedge paf rest.edf --plot spectrum.png
    """
    paths = [*(recordings or []), *([board.file] if board.file and not board.board else [])]
    if len(paths) + bool(board.board) not in (1, 2):
        raise InputError(
            "Give a RECORDING or --board NAME; or two sources, for the shift from the first to the second."
        )
    if record and not board.board:
        raise InputError("--record saves what a board sends. Give --board, or leave it out.")
    file_format = plot_format(plot, force)
    from trainer.resting.measure import Rest, measure_paf, paf_figures

    rests = [Rest.read(path, options, reading) for path in paths]
    if board.board:
        rests.append(_from_board(board, options, record, force))
    pafs = measure_paf(rests, options)
    result = paf_figures(pafs)
    lines: list[str] = []
    for rest, paf in zip(rests, pafs, strict=True):
        lines += _lines(paf.summary())
        for warning in paf.warnings:
            note(f"warning: {rest.source}: {warning}")
    if len(pafs) == 2:
        lines.append(f"Shift {result['shift_hz']:+.3f} Hz{_interval(result['shift_interval_hz'])}, second less first.")
        if set(pafs[0].channels_hz) != set(pafs[1].channels_hz):
            note("warning: the two were measured on different channels, which is part of the shift. Give --channels.")
    if plot:
        from trainer.resting.plot import spectrum_plot

        result["plot"] = write_file(plot, spectrum_plot(pafs, file_format))
        lines.append(f"Wrote {plot}.")
    emit(result, as_json, lines)


def _from_board(options: BoardOptions, resting: RestingOptions, record: Path | None, force: bool) -> "Rest":
    from edge.files._stream_file import Recorder, StreamHeader
    from edge.sources._table import sources_of
    from trainer.resting.live import collect, planned_s
    from trainer.resting.measure import Rest, paf_rows

    board = sources_of(options)[0]
    name = getattr(board, "name", str(options.board))
    paf_rows(board.channels, resting, name)  # refuse now, and not after minutes of sitting still
    duration_s = planned_s(resting, playback=options.file is not None)
    with ExitStack() as stack:
        stack.enter_context(board)
        recorder = None
        if record:
            header = StreamHeader(
                sfreq=board.sfreq, channels=board.channels, start=board.start, simulated=board.simulated
            )
            recorder = stack.enter_context(Recorder(record, header, range(len(board.channels)), force))
        note("Sit still with your eyes closed. Ctrl-C measures what has arrived.")
        recording = collect(board, duration_s, stack.enter_context(countdown(duration_s)), recorder)
    return Rest.of(name, recording, resting)


def _interval(bounds: tuple[float, float] | None) -> str:
    return f" (95% interval {bounds[0]:.3f} to {bounds[1]:.3f})" if bounds else ""


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    where = "the central ICA component" if result["component"] else ", ".join(result["channels"])
    simulated, interval = " Simulated data." * result["simulated"], _interval(result["interval_hz"])
    yield f"PAF {result['paf_hz']:.3f} Hz{interval} in {result['band']} Hz, on {where}.{simulated}"
    if result["has_peak"]:
        outside = "" if result["peak_in_band"] else ", outside the band"
        yield f"  Alpha peak at {result['peak_hz']:.1f} Hz{outside}, {result['peak_db']:.1f} dB above the background."
    else:
        yield "  No alpha peak: this PAF measures the background."
    yield (
        f"  {result['n_epochs_used']} of {result['n_epochs']} epochs used. Left out, counting each channel: "
        f"{result['n_rejected']} with artefacts, {result['n_broken']} flat or broken."
    )
