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
    patient, aucs = simulate_patient(PatientOptions(clips=N_CLIPS)), []
    for format in FORMATS:
        with tempfile.TemporaryDirectory() as folder:
            data = write_patient(patient, Path(folder) / "patient", format=format)
            diary = data.parent / DIARY if data.is_dir() else None
            dataset = load_dataset(data, DataOptions(target="nrs", reports=diary, timezone=ZONE_NAME, cache=False))
            figures = pose(dataset, TrainOptions(permutations=0, cache=False), "nrs").evaluate().figures
        assert len(dataset) == N_CLIPS
        aucs.append(f"{figures['auc']:.3f}")
    return section(
        "Agreement between formats",
        f"AUC of one simulated patient's {N_CLIPS} clips. painedge wrote each format, so this says nothing of real "
        "devices.",
        list(FORMATS.values()),
        [aucs],
    )


if __name__ == "__main__":
    print(main())
