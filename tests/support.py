"""Small simulated data sets and bundles, made in memory."""

import csv
import os
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from hil_sim.patient import PatientOptions, simulate_patient
from trainer.data.dataset import Clip, Dataset, Entry
from trainer.options import TrainOptions
from trainer.pipeline import train_dataset

DATA = Path(os.environ.get("PAINEDGE_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
STUDY_FEATURES = "^(left|right)(acc|ofc)"
TABLE_FEATURES = ("leftacc_theta", "leftacc_beta", "leftofc_theta", "leftofc_beta")


def patient_dataset(patient):
    rows = np.arange(1, len(patient) + 1)
    first = patient.times[0]
    return Dataset(
        source="simulated patient",
        rows=rows,
        ratings=patient.ratings,
        hours=np.array([time.hour + time.minute / 60 + time.second / 3600 for time in patient.times]),
        days=np.array([(time - first).total_seconds() / 86_400 for time in patient.times]),
        clips=tuple(Clip(str(i), str(i), partial(patient.clip, i)) for i in range(len(patient))),
        channels=patient.channels,
        sfreq=patient.sfreq,
        ledger=tuple(Entry("row", str(row)) for row in rows),
        simulated=True,
    )


def small_bundle(out, clips=48, effect=4.0, features=None, **options):
    """Train on a short simulated patient, in about two seconds. `options` are those of TrainOptions."""
    patient = simulate_patient(PatientOptions(clips=clips, effect=effect))
    chosen = TrainOptions(**({"permutations": 0, "cache": False} | options))
    return train_dataset(patient_dataset(patient), out, chosen, "nrs", features).bundle


def table_rows(n_rows=120, effect=1.5, seed=0, first_day=0, offset=0.0):
    """A simulated feature table in which `leftacc_beta` follows the rating and the clock does not."""
    rng = np.random.default_rng(seed)
    pain = rng.normal(size=n_rows)
    features = rng.normal(size=(n_rows, len(TABLE_FEATURES)))
    features[:, 1] += effect * pain + offset
    start = datetime(2025, 1, 1, 8) + timedelta(days=first_day)
    return [
        {"time": str(start + timedelta(hours=7 * row)), "nrs": round(float(np.clip(5 + 2 * pain[row], 0, 10)), 1)}
        | dict(zip(TABLE_FEATURES, features[row].tolist(), strict=True))
        | {"simulated": "true"}
        for row in range(n_rows)
    ]


def write_table(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path
