"""`painedge paf`."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge.errors import InputError
from edge.files._atomic import write_file
from edge.sources._board_options import BoardOptions
from painedge.console import Json, emit, note, plot_format
from trainer.readers.options import ReadOptions
from trainer.resting.options import RestingOptions

if TYPE_CHECKING:
    from trainer.resting.measure import Rest

_LOGGED_EVERY_S = 15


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
    from edge.sources._boards import Board
    from trainer.resting.live import collect, planned_s
    from trainer.resting.measure import Rest, paf_rows

    board = Board(options)
    paf_rows(board.channels, resting, board.name)  # refuse now, and not after minutes of sitting still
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
        recording = collect(board, duration_s, stack.enter_context(_countdown(duration_s)), recorder)
    return Rest.of(board.name, recording, resting)


@contextmanager
def _countdown(duration_s: float | None) -> Iterator[Callable[[float], None]]:
    """One line that is rewritten each second on a terminal; elsewhere a line now and then."""
    terminal, shown = sys.stderr.isatty(), None

    def show(passed_s: float) -> None:
        nonlocal shown
        seconds = math.ceil(duration_s - passed_s) if duration_s else int(passed_s)
        if shown is None or abs(seconds - shown) >= (1 if terminal else _LOGGED_EVERY_S):
            text = f"{seconds // 60}:{seconds % 60:02} {'left' if duration_s else 'played'}"
            print(f"{text} ", end="\r" if terminal else "\n", file=sys.stderr, flush=True)
            shown = seconds

    try:
        yield show
    finally:
        if terminal:
            note("")
            print("\a", end="", file=sys.stderr, flush=True)  # the eyes are closed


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
