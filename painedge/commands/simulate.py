"""`painedge simulate`."""

from pathlib import Path
from typing import Annotated

import typer
from pydantic import ConfigDict, Field

from edge.schema import Options
from hil_sim.formats import Format
from hil_sim.patient import PatientOptions
from painedge.console import Force, Json, command_line, emit
from trainer.data.options import DataOptions


class OutputOptions(Options):
    model_config = ConfigDict(title="Virtual patient")

    format: Format = Field("edf", description="Write the clips as this recorder would; npz is plain arrays.")


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    options: PatientOptions,
    files: OutputOptions,
    data_options: DataOptions,
    from_table: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Follow this feature table's band power, times and ratings.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a virtual patient: months of simulated clips, as EDF or as an implant's exports, and a diary.

    Example: painedge simulate --out patient --clips 300 --seed 1 --format rcs
    """
    from hil_sim.clinic import DIARY, patient_from_table, write_patient
    from hil_sim.formats.implant import ZONE_NAME
    from hil_sim.patient import simulate_patient

    target = data_options.target or "nrs"
    if from_table:
        patient = patient_from_table(from_table, data_options.model_copy(update={"target": target}), options.seed)
    else:
        patient = simulate_patient(options)
    data = write_patient(patient, out, target, force, files.format)
    arguments = [str(data), "--target", target]
    if data.is_dir():
        arguments += ["--reports", str(out / DIARY), f"--timezone={ZONE_NAME}"]
    emit(
        {
            "n": len(patient),
            "format": files.format,
            "data": data,
            "clip_list": None if data.is_dir() else data,
            "diary": out / DIARY,
            "target": target,
            "simulated": True,
        },
        as_json,
        [
            f"Wrote {len(patient)} simulated clips to {out}.",
            f"Next: {command_line('train', *arguments, '--out', 'decoder')}",
        ],
    )
