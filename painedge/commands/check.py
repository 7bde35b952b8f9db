"""`painedge check`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import Bundle
from painedge.console import BundlePath, Json, emit, figure, note_verdict
from painedge.kinds import kind_of
from trainer.data.options import DataOptions


def command(
    bundle: BundlePath,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Newer rated rows, in any form that `train` takes.")],
    options: DataOptions,
    as_json: Json = False,
) -> None:
    """Score a decoder on newer clips and ratings, and say whether it still holds.

    Example: painedge check decoder patient/clips.csv
    """
    loaded = Bundle.load(bundle)
    result = kind_of(loaded).check(loaded, data, options)
    note_verdict(loaded, "Verdict when it was trained")
    origin = "new reports (simulated data)" if result["simulated"] else "new reports"
    lines = [
        f"{result['n']} {origin}: {result['n_high']} high pain, {result['n_low']} low.",
        f"Left out: {result['n_trained_on']} that the decoder was trained on.",
        f"Sensitivity {figure(result['sensitivity'])}, specificity {figure(result['specificity'])}.",
        f"{result['drift_fraction']:.0%} of the reports lie well outside the training range.",
        "",
        *textwrap.wrap(f"Status: {result['status']}. {result['status_text']}", 100),
    ]
    emit(result, as_json, lines)
