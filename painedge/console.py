"""Printing. Results go to standard output; progress and warnings go to standard error."""

import json
import math
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from edge.bundle import Bundle
from edge.errors import InputError
from edge.files._atomic import check_file
from edge.plain import storable
from painedge.notices import _print, note, printable
from painedge.notices import show_log as show_log  # a released name

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what painedge wrote there before.")]
Scores = Annotated[
    Path | None, typer.Option(metavar="CSV", help="Also write each report's held-out scores and features.")
]
BundlePath = Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle folder.", show_default=False)]


def plot_format(plot: Path | None, force: bool) -> str:
    """The kind of picture that --plot asks for. Call it before the work, since it may refuse."""
    kind = plot.suffix[1:].lower() if plot else "png"
    if kind not in ("png", "svg", "pdf") or (plot and plot.is_dir()):
        raise InputError(f"--plot: {plot} must be a file that ends in .png, .svg or .pdf.")
    if plot:
        check_file(plot, force, "--plot")
    return kind


def command_line(*arguments: object) -> str:
    """A painedge command to copy, for this system's shell. It needs no activated environment."""
    if shutil.which("painedge"):
        return quoted("painedge", *arguments)
    python = Path(sys.executable)
    if Path.cwd() in python.parents[1:]:  # PowerShell runs no quoted path, and a short one seldom needs quotes
        python = python.relative_to(Path.cwd())
    return quoted(python, "-m", "painedge", *arguments)


def quoted(*arguments: object) -> str:
    words = list(map(str, arguments))
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def emit(result: Mapping[str, Any], as_json: bool, lines: Iterable[str]) -> None:
    """Print `result` as strict JSON (NaN becomes null), or else `lines` for a person."""
    _print(json.dumps(storable(result)) if as_json else printable("\n".join(lines)), sys.stdout)


def figure(value: float | None, spec: str = ".3f") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, spec)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Lines of left-aligned columns."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def note_verdict(bundle: Bundle, title: str = "Verdict") -> None:
    """Repeat a bundle's verdict wherever it is put to use."""
    if bundle.document.get("simulated"):
        note("This bundle was trained on simulated data.")
    if bundle.document.get("verdict"):
        note(f"{title}: {bundle.document['verdict']}. {bundle.document['verdict_text']}")
