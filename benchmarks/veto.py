"""The RC+S's second detector on simulated patients whose pain band also rises in sleep."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.arrays import Bools
from edge.features._front_end import Band
from hil_sim.formats.plain import write_npz
from hil_sim.patient import CLIP_SD, Patient, PatientOptions, simulate_patient
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.implant.predict import predict
from trainer.options import TrainOptions
from trainer.pipeline import train
from trainer.report.tidy import tidy_csv

BANDS = (Band(name="pain", low_hz=18, high_hz=26), Band(name="slow", low_hz=1, high_hz=5))
N_CLIPS = 160
N_SEEDS = 5
PAIN_BAND_IN_SLEEP = 0.3  # in log10 power, as are the slow waves
SLOW_WAVES = (0.5, 0.25)


def sleeper(seed: int, slow_waves: float) -> tuple[Patient, Bools]:
    """Pain moves one band of the first channel. Sleep raises it too, and the slow waves of the second."""
    patient, asleep = simulate_patient(PatientOptions(seed=seed, clips=N_CLIPS)), np.arange(N_CLIPS) % 4 == 3
    log_gain = np.random.default_rng(seed).normal(0, CLIP_SD, (N_CLIPS, 2, len(BANDS)))
    log_gain[:, 0, 0] += np.where(asleep, PAIN_BAND_IN_SLEEP, 0.12 * (patient.ratings - 6))
    log_gain[:, 1, 1] += slow_waves * asleep
    return replace(patient, log_gain=log_gain, bands=BANDS, channels=("acc", "ofc"), sfreq=250.0), asleep


def clip_list(patient: Patient, asleep: Bools, folder: Path) -> Path:
    folder.mkdir()
    rows = []
    for index, (time, rating, sleeps) in enumerate(zip(patient.times, patient.ratings, asleep, strict=True)):
        write_npz(patient.clip(index), folder / f"{index}.npz")
        rows.append(
            {
                "file": f"{index}.npz",
                "time": str(time),
                "nrs": "" if sleeps else rating,
                "sleep": "yes" if sleeps else "no",
            }
        )
    (folder / "clips.csv").write_text(tidy_csv(rows))
    return folder / "clips.csv"


def shares(seed: int, slow_waves: float) -> list[float]:
    """On new clips: stimulation in sleep, then waking sensitivity, each without the veto and with it."""
    patient, asleep = sleeper(seed + N_SEEDS, slow_waves)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bundle = train(
            clip_list(*sleeper(seed, slow_waves), folder / "training"),
            folder / "bundle",
            DataOptions(target="nrs"),
            TrainOptions(permutations=0, cache=False, window=10),
            DeviceOptions(device="rcs", veto="sleep"),
        ).bundle
        found = predict(bundle, clip_list(patient, asleep, folder / "new"))
    high = ~asleep & (patient.ratings >= bundle.document["classes"]["high_from"])
    return [float(on[rows].mean()) for rows in (asleep, high) for on in (found["score"] > 0, found["state"])]


def main() -> str:
    logging.getLogger("trainer").setLevel(logging.ERROR)
    rows = []
    for slow_waves in SLOW_WAVES:
        found = np.array([shares(seed, slow_waves) for seed in range(N_SEEDS)])
        cut, cost = 1 - found[:, 1] / found[:, 0], 100 * (found[:, 2] - found[:, 3])
        means = found.mean(axis=0)
        rows.append(
            f"| {10**slow_waves:.1f} times | {means[0]:.0%}, {means[1]:.0%} | {cut.mean():.0%} (least {cut.min():.0%}) "
            f"| {means[2]:.0%}, {means[3]:.0%} | {cost.mean():.1f} (most {cost.max():.1f}) |"
        )
    return "\n".join(
        [
            "## The RC+S's veto",
            "",
            f"New clips of {N_SEEDS} simulated patients, whose pain band doubles in sleep. The targets are a cut of "
            "80% and a cost under 5 points. Each pair is without the veto, then with it.",
            "",
            "| Slow waves in sleep | Stimulation in sleep | Cut | Waking sensitivity | Cost, points |",
            "|---|---|---|---|---|",
            *rows,
        ]
    )


if __name__ == "__main__":
    print(main())
