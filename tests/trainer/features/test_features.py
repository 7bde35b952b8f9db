import json
import logging
from dataclasses import replace

import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper

from edge import Decoder
from edge.features._front_end import FrontEnd
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.features.clips import measure_clips
from trainer.features.multitaper import multitaper_psd
from trainer.features.outliers import outliers


def test_multitaper_density_is_mnes():
    signal = np.random.default_rng(0).normal(100, 20, (2, 4220))
    theirs, _ = psd_array_multitaper(signal, 422, fmax=100, bandwidth=0.6, normalization="full", verbose="error")
    np.testing.assert_allclose(multitaper_psd(signal, 422, 1001)[:, 1:], theirs[:, 1:], rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"model": "lssm"}, {"preset": "study", "outliers": False}])
def test_the_runtime_computes_the_features_that_were_validated(trained, options):
    bundle = trained(**options)
    decoder = Decoder.load(bundle)
    decoder.push(simulate_patient(PatientOptions(clips=48, effect=4.0)).clip(7).data_uv)
    np.testing.assert_allclose(decoder.features, json.loads(bundle.file("training.json"))["features"][7], atol=2e-5)


def test_an_outlier_needs_three_bands_of_one_channel():
    features = np.random.default_rng(0).uniform(size=(50, 8))
    features[3, [0, 1, 2]] = features[4, [0, 1, 4, 5]] = 9
    assert np.flatnonzero(outliers(features, list("aaaabbbb"))).tolist() == [3]


def test_only_new_clips_are_computed_and_a_damaged_cache_is_harmless(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PAINEDGE_CACHE", str(tmp_path))
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=6)))
    front_end = FrontEnd(channels=dataset.channels, sfreq=dataset.sfreq)
    measure_clips(dataset.without({4: "", 5: ""}), front_end)
    min(tmp_path.rglob("*.npz")).write_bytes(b"PK torn")
    with caplog.at_level(logging.INFO, "trainer"):
        _, values = measure_clips(dataset, front_end)
        measure_clips(dataset, front_end.model_copy(update={"exclude_hz": ((58, 62),)}))
    assert "3 computed, 3 from the cache" in caplog.messages[-2]
    assert "6 computed" in caplog.messages[-1]
    np.testing.assert_array_equal(values, measure_clips(dataset, front_end, cache=False)[1])


def test_an_unusable_clip_is_left_out_with_its_reason():
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=3)))
    clip, signal = dataset.clips[0], dataset.clips[0].load()
    dead = replace(clip, load=lambda: replace(signal, data_uv=signal.data_uv * [[1], [0], [1], [1]]))
    short = replace(clip, load=lambda: signal.cut(0, 10))
    front_end = FrontEnd(channels=dataset.channels, sfreq=dataset.sfreq)
    kept, _ = measure_clips(replace(dataset, clips=(dead, short, clip)), front_end, cache=False)
    reasons = [entry.reason for entry in kept.ledger]
    assert reasons == ["too much of the clip is flat", "the clip is shorter than 24 s", None]
