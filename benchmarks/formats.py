"""One simulated patient, written in each recorder's format and trained from those files."""

import tempfile
from pathlib import Path

from benchmarks.markdown import section
from hil_sim.clinic import DIARY, write_patient
from hil_sim.formats.implant import ZONE_NAME
from hil_sim.patient import PatientOptions, simulate_patient
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions

FORMATS = {"npz": "Arrays", "edf": "EDF", "pcs": "PC+S", "percept": "Percept", "rcs": "RC+S"}
N_CLIPS = 120


def main() -> str:
    patient, rows = simulate_patient(PatientOptions(clips=N_CLIPS)), []
    for format, name in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            data = write_patient(patient, Path(folder) / "patient", format=format)
            diary = data.parent / DIARY if data.is_dir() else None
            dataset = load_dataset(data, DataOptions(target="nrs", reports=diary, timezone=ZONE_NAME, cache=False))
            figures = pose(dataset, TrainOptions(permutations=0, cache=False), "nrs").evaluate().figures
        rows.append([name, len(dataset), f"{figures['auc']:.3f}"])
    return section(
        "Agreement between formats",
        f"One simulated patient of {N_CLIPS} clips, written in each format, read back and trained with the default "
        "model. Percept and RC+S clips are resampled to 250 Hz and rounded to the device's counts. The files are "
        "painedge's own, so this shows that its writers and readers agree, and says nothing of a real device's.",
        ["Clips given as", "Reports used", "AUC, simulated"],
        rows,
    )


if __name__ == "__main__":
    print(main())
