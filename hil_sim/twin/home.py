"""Runs an exported Percept detector over the trends of any reports."""

from pathlib import Path
from typing import Any

from edge.errors import InputError
from firmware_params.implants import wording
from firmware_params.implants.devices import implant
from firmware_params.implants.export import read_program
from trainer.data.catalogue import catalogue_of
from trainer.data.logged import HomeRecord
from trainer.data.options import DataOptions
from trainer.implant.home import Trend, rehearse_trend


def rehearse_home(parameters: Path, reports: Path, options: DataOptions) -> tuple[dict[str, Any], list[str]]:
    """The figures, and the same in lines of text. `reports` is one report or a folder of them."""
    program = read_program(parameters)
    if not implant(program.sensing.device).logs_power:
        raise InputError(f"{parameters} is not for a Percept, whose trends alone can be replayed. Leave out --trends.")
    if not reports.exists():
        raise InputError(f"{reports} does not exist. Give a Percept's session report, or a folder of them.")
    home = HomeRecord(catalogue_of(reports, options.reading()), options)
    if (trend := Trend.of(home, program)) is None:
        trends = [key for key in home.logs.logs if key.kind == "trends"]
        held = ", ".join(
            f"{key.channel} at {f'{key.freqs_hz[0]:g} Hz' if key.freqs_hz else 'no stated frequency'}" for key in trends
        )
        raise InputError(
            f"{reports} has no trend of {program.sensing.label(program.sensing.bands[0])} in dual threshold mode. "
            f"It has: {held or 'none'}.{home.logs.why_absent()} Sense that band at home first."
        )
    rehearsal, responses = rehearse_trend(trend, program), (trend.response(program),)
    warning = wording.loop_warning(responses)
    result = rehearsal.chosen.model_dump(exclude={"factor"}) | rehearsal.model_dump()
    result |= {"response": responses[0].model_dump(), "loop_warning": warning, "simulated": home.logs.simulated}
    rows = wording.rehearsal_rows(rehearsal) + wording.response_rows(responses)
    table = [
        "".join(cell.ljust(16 if at else 28) for at, cell in enumerate(row)).rstrip()
        for row in wording.sweep_table(rehearsal)
    ]
    lines = [*(f"{name}: {value}" for name, value in rows), "", *table, "", wording.MEANS_CAVEAT]
    return result, lines + [f"The loop can stay on. {warning}"] * bool(warning)
