"""Training time against the number of clips, and how much of the raw signal is in memory at once."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from benchmarks.markdown import section
from hil_sim.clinic import CLIPS, DIARY, write_patient
from hil_sim.patient import PatientOptions, simulate_patient
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.pipeline import train

FEW, MANY = 100, 1000
OPTIONS = TrainOptions(cache=False)


def _data_options(folder: Path) -> DataOptions:
    return DataOptions(target="nrs", reports=folder / DIARY)


def _features(folder: Path) -> None:
    pose(load_dataset(folder / CLIPS, _data_options(folder)), OPTIONS, "nrs")


def _train(folder: Path) -> None:
    train(folder / CLIPS, folder / "decoder", _data_options(folder), OPTIONS, force=True)


def _seconds(job, folders: list[Path], repeats: int) -> list[float]:
    """The least CPU time of each folder, over interleaved runs."""
    least = [float("inf")] * len(folders)
    for _ in range(repeats):
        for index, folder in enumerate(folders):
            began = time.process_time()
            job(folder)
            least[index] = min(least[index], time.process_time() - began)
    return least


def _peak_mb(folder: Path) -> float:
    tracemalloc.start()
    _features(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        patients = [simulate_patient(PatientOptions(clips=count)) for count in (FEW, MANY)]
        folders = [write_patient(patient, Path(scratch) / str(len(patient))).parent for patient in patients]
        _train(folders[0])  # imports are no part of the work
        times_s = {
            "Read, pair and measure": _seconds(_features, folders, 2),
            "Whole training": _seconds(_train, folders, 1),
        }
        peaks_mb = [_peak_mb(folder) for folder in folders]
    rows = [[name, f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}"] for name, (few, many) in times_s.items()]
    few_mb, many_mb = peaks_mb
    return section(
        "Scaling with the number of clips",
        "CPU time for simulated 30 s, 4-channel EDF clips, with no cache; the target ratio is 12. Memory is "
        "tracemalloc's peak while reading.",
        ["", f"{FEW} clips", f"{MANY} clips", "Ratio"],
        [*rows, ["Memory", f"{few_mb:.1f} MB", f"{many_mb:.1f} MB", f"{many_mb / few_mb:.1f}"]],
    )


if __name__ == "__main__":
    print(main())
