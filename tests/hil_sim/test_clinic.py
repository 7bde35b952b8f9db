"""One simulated patient, written as each recorder would, trains alike from each folder."""

import numpy as np
import pytest
from scipy.signal import welch

from hil_sim.clinic import CLIPS, DIARY, patient_from_table, write_patient
from hil_sim.formats.implant import ZONE_NAME
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import STUDY_FEATURES, patient_dataset
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions

PATIENT = simulate_patient(PatientOptions(clips=40, effect=3))


def auc(dataset):
    return pose(dataset, TrainOptions(permutations=0, cache=False), "nrs").evaluate().figures["auc"]


@pytest.fixture(scope="module")
def auc_of_arrays():
    return auc(patient_dataset(PATIENT))


@pytest.mark.parametrize("format", ["npz", "edf", "percept", "rcs", "pcs"])
def test_each_format_trains_like_the_arrays(tmp_path, format, auc_of_arrays):
    write_patient(PATIENT, tmp_path, format=format)
    options = DataOptions(target="nrs", reports=tmp_path / DIARY, timezone=ZONE_NAME)
    dataset = load_dataset(tmp_path / CLIPS, options)
    assert (len(dataset), len(dataset.channels)) == (40, 4)
    assert auc(dataset) == pytest.approx(auc_of_arrays, abs=0.03)
    assert auc_of_arrays > 0.7

    # An AUC is blind to scale and to the order of channels.
    read, made = dataset.clips[7].load(), PATIENT.clip(7)
    assert (read.simulated, read.start.replace(tzinfo=None), read.gaps) == (True, made.start, ())
    spectra = [welch(each.data_uv, each.sfreq, nperseg=round(each.sfreq))[1][:, 2:100] for each in (read, made)]
    np.testing.assert_allclose(*spectra, rtol=0.03)
    if format == "percept":
        assert auc(load_dataset(tmp_path / CLIPS, options.model_copy(update={"percept_data": "snapshots"}))) > 0.65


def test_a_patient_from_a_table_keeps_its_times_and_ratings(data):
    path, options = data / "study" / "CP2_bndpwrbl.json", DataOptions(target="nrs", features=STUDY_FEATURES)
    patient, table = patient_from_table(path, options), load_dataset(path, options)
    assert patient.ratings.tolist() == table.ratings.tolist()
    assert patient_dataset(patient).days == pytest.approx(table.days)
    gains = patient.log_gain[:, patient.channels.index("leftofc"), 0]
    assert np.corrcoef(gains, table.features[:, table.feature_names.index("leftofcdelta")])[0, 1] == pytest.approx(1)
