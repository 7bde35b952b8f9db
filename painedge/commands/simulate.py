"""`painedge simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from hil_sim.patient import PatientOptions
from painedge.console import Force, Json, emit
from trainer.data.options import DataOptions


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    options: PatientOptions,
    data_options: DataOptions,
    from_table: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Follow this feature table's band power, times and ratings.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a virtual patient: months of simulated clips, a clip list and a diary.

    Example: painedge simulate --out patient --clips 300 --seed 1
    """
    from hil_sim.clinic import DIARY, patient_from_table, write_patient
    from hil_sim.patient import simulate_patient

    target = data_options.target or "nrs"
    if from_table:
        patient = patient_from_table(from_table, data_options.model_copy(update={"target": target}), options.seed)
    else:
        patient = simulate_patient(options)
    clip_list = write_patient(patient, out, target, force)
    emit(
        {"n": len(patient), "clip_list": clip_list, "diary": out / DIARY, "target": target, "simulated": True},
        as_json,
        [
            f"Wrote {len(patient)} simulated clips to {out}.",
            f"Next: painedge train {clip_list} --target {target} --out decoder",
        ],
    )
