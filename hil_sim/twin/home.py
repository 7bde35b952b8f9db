"""Runs an exported Percept detector over the trends of any reports."""

from pathlib import Path
from typing import Any

from edge.errors import InputError
from firmware_params.implants import wording
from firmware_params.implants.devices import implant
from firmware_params.implants.export import _read_json, read_program
from trainer.data._trend_choice import listed_trends
from trainer.data.catalogue import catalogue_of
from trainer.data.logged import HomeRecord
from trainer.data.options import DataOptions
from trainer.implant.home import Trend, rehearse_trend


def rehearse_home(parameters: Path, reports: Path, options: DataOptions) -> tuple[dict[str, Any], list[str]]:
    """The figures, and the same in lines of text. `reports` is one report or a folder of them."""
    program = read_program(parameters)
    if not reports.exists():
        raise InputError(f"{reports} does not exist. Give a Percept's session report, or a folder of them.")
    home = implant(program.sensing.device).own_logs(HomeRecord(catalogue_of(reports, options.reading()), options))
    if home is None:
        raise InputError(f"{parameters} is not for a Percept, whose trends alone can be replayed. Leave out --trends.")
    if (trend := Trend.of(home, program, high_pass_hz=_read_json(parameters).get("HighPassFilterInHertz"))) is None:
        raise InputError(
            f"{reports} has no trend of {program.sensing.label(program.sensing.bands[0])} with this threshold mode and "
            f"filter. It has: {listed_trends(home.logs.logs)}.{home.logs.why_absent()} Sense that band at home first."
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
