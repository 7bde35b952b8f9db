"""Small simulated data sets and bundles, made in memory."""

from functools import partial

import numpy as np

from hil_sim.patient import PatientOptions, simulate_patient
from trainer.data.dataset import Clip, Dataset, Entry
from trainer.options import TrainOptions
from trainer.pipeline import train_dataset

STUDY_FEATURES = "^(left|right)(acc|ofc)"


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
