"""A toy family of features, added as a user would add one."""

import importlib
import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from edge import Decoder, InputError
from edge.features._front_end import FrontEnd
from firmware_params.options import FirmwareOptions
from firmware_params.params import firmware_params
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.chronic._streamed_clips import clip_features
from trainer.chronic.pipeline import fit_decoder
from trainer.features._family import FeatureFamily
from trainer.features._registry import FEATURE_FAMILIES
from trainer.features.clips import measure
from trainer.graphs import validity
from trainer.graphs._whole_window import whole_window
from trainer.options import TrainOptions


class LineLength(FeatureFamily):
    """The toy: the mean size of the step from one sample to the next, as a seizure detector takes it."""

    def of_clip(self, window):
        return np.abs(np.diff(window.frames_uv)).mean(axis=(0, 2))

    def nodes(self, graph, gate, scale):
        frames, n = whole_window(graph, self.front_end), self.front_end.frame_samples
        steps = graph.op("Sub", validity.part(graph, frames, 1, n), validity.part(graph, frames, 0, n - 1))
        return graph.reshape(graph.op("ReduceMean", graph.op("Abs", steps), axes=[0, 2]), 1, -1)


@pytest.mark.parametrize("preset", FEATURE_FAMILIES)
def test_every_family_streams_the_features_that_it_validated(preset):
    options = TrainOptions(preset=preset, band=("broad=1-100",), window=3, permutations=0, cache=False, gate=False)
    bundle, dataset = fit_decoder(patient_dataset(simulate_patient(PatientOptions(clips=24))), options, "nrs")
    validated = json.loads(bundle.file("training.json"))["features"]
    np.testing.assert_allclose(clip_features(bundle, dataset)[1], validated, rtol=1e-4, atol=1e-4)


def test_an_edited_family_is_not_served_from_the_cache(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PAINEDGE_CACHE", str(tmp_path))
    monkeypatch.setitem(FEATURE_FAMILIES, "edited", "edited:Level")
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=2)))
    dataset = replace(dataset, clips=[replace(clip, key=str(row)) for row, clip in enumerate(dataset.clips)])
    front_end = FrontEnd(channels=dataset.channels, sfreq=dataset.sfreq, definition="edited")
    code = "from trainer.features._family import FeatureFamily\nclass Level(FeatureFamily):\n"
    for level in (1, 20):
        (tmp_path / "edited.py").write_text(f"{code} def of_clip(self, window): return window.places * 0 + {level}")
        importlib.invalidate_caches()
        assert (measure(dataset, front_end).values == level).all()
        del sys.modules["edited"]


def test_a_new_family_is_its_own_module_and_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "toy", SimpleNamespace(LineLength=LineLength))
    monkeypatch.setitem(FEATURE_FAMILIES, "line-length", "toy:LineLength")
    patient = simulate_patient(PatientOptions(clips=24))
    options = TrainOptions(preset="line-length", band=("length=1-100",), window=3, permutations=0, cache=False)
    bundle, dataset = fit_decoder(patient_dataset(patient), options, "nrs")
    validated = json.loads(bundle.file("training.json"))["features"]

    decoder, signal_uv = Decoder(bundle), patient.clip(7).data_uv
    assert decoder.push(signal_uv)[-1].valid and decoder.manifest.features[0] == "leftacc_length"
    last_frames = signal_uv[:, -3 * 422 :].reshape(4, 3, 422)
    np.testing.assert_allclose(decoder.features, np.abs(np.diff(last_frames)).mean(axis=(1, 2)), rtol=1e-5)
    np.testing.assert_allclose(clip_features(bundle, dataset)[1], validated, rtol=1e-5)
    with pytest.raises(InputError, match="no C"):
        firmware_params(bundle, FirmwareOptions())
    with pytest.raises(InputError, match="reads only band power"):
        fit_decoder(dataset, options.model_copy(update={"model": "lssm"}), "nrs")
