"""`painedge check`."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from edge.bundle import Bundle
from painedge.console import BundlePath, Json, emit, figure, note_verdict
from painedge.kinds import kind_of
from painedge.summary import _state_lines
from trainer.chronic._check_options import CheckOptions
from trainer.validation._figures import counted


def command(
    bundle: BundlePath,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Newer rated rows, in any form that `train` takes.")],
    options: CheckOptions,
    as_json: Json = False,
) -> None:
    """Score a decoder on newer clips and ratings, and say whether it still holds.

    Example: painedge check decoder patient/clips.csv
    """
    loaded = Bundle.load(bundle)
    result = kind_of(loaded).check(loaded, data, options)
    note_verdict(loaded, "Verdict when it was trained")
    emit(result, as_json, _lines(result))


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    yield from [*textwrap.wrap(f"Status: {result['status']}. {result['status_text']}", 100), ""]
    if "state_method" in result:
        yield from [*_state_lines(result), ""]
    origin = f"new {counted(result)}{' (simulated data)' * result['simulated']}"
    of_blocks = " clips" * (result.get("n_clips", 0) > result["n"])
    refused = f", {result['n_refused']}{of_blocks} refused" if result.get("n_refused") else ""
    yield f"{result['n']} {origin}: {result['n_high']} high pain, {result['n_low']} low{refused}."
    if result.get("known_to_be_newer"):
        yield f"Left out: {result['n_trained_on']} that it was trained on, and {result['n_older']} other, older ones."
    else:
        yield f"Left out: {result['n_trained_on']} that it was trained on."
        yield "A bundle stores no dates, and these data do not place its training, so the rest are taken to be newer."
    yield f"The score alone: sensitivity {figure(result['sensitivity'])}, specificity {figure(result['specificity'])}."
    if "rmse" in result:
        now, then, bias = (figure(result[key], ".2f") for key in ("rmse", "rmse_validated", "bias"))
        against = f", against {then} in training" * (result["rmse_validated"] is not None)
        yield f"Predicted ratings: RMSE {now}{against}; mean error {bias}."
    yield f"{result['drift_fraction']:.0%} of the{of_blocks or ' reports'} lie well outside the training range."
