"""A toy family of features, added as a user would add one."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from edge import Decoder, InputError
from firmware_params.options import FirmwareOptions
from firmware_params.params import firmware_params
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.chronic._streamed_clips import clip_features
from trainer.chronic.pipeline import fit_decoder
from trainer.features._family import FeatureFamily
from trainer.features._registry import FEATURE_FAMILIES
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
