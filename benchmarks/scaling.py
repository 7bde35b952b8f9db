"""Training time against the number of clips and of channels, and how much of the raw signal is in memory at once."""

import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.markdown import section
from hil_sim.clinic import CLIPS, DIARY, write_patient
from hil_sim.patient import CLIP_SD, Patient, PatientOptions, simulate_patient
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


def _widened(patient: Patient) -> Patient:
    """With ten times the channels. The new ones do not follow pain."""
    n_clips, n_channels, n_bands = patient.log_gain.shape
    more = np.random.default_rng(0).normal(0, CLIP_SD, (n_clips, 9 * n_channels, n_bands))
    names = (*patient.channels, *(f"ch{number}" for number in range(more.shape[1])))
    return replace(patient, log_gain=np.hstack([patient.log_gain, more]), channels=names)


def main() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        few, many = (simulate_patient(PatientOptions(clips=count)) for count in (FEW, MANY))
        patients = enumerate((few, many, _widened(few)))
        folders = [write_patient(patient, Path(scratch) / str(index)).parent for index, patient in patients]
        _train(folders[0])  # imports are no part of the work
        measured = {
            "Read, pair and measure, s": _seconds(_features, folders, 2),
            "Whole training, s": _seconds(_train, folders, 1),
            "Memory, MB": [_peak_mb(folder) for folder in folders],
        }
    return section(
        "Scaling with clips and channels",
        "CPU time for simulated 30 s EDF clips, with no cache. In brackets is the ratio, whose target is 10. Memory is "
        "tracemalloc's peak while reading.",
        ["", f"{FEW} clips, 4 channels", f"{MANY} clips", "40 channels"],
        [
            [name, f"{small:.2f}", *(f"{value:.1f} ({value / small:.1f})" for value in larger)]
            for name, (small, *larger) in measured.items()
        ],
    )


if __name__ == "__main__":
    print(main())
