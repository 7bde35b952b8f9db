"""ONNX, the fixed-point header and `run` against the twin."""

import ctypes
import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from edge.bundle import Bundle
from firmware_params.implants._fixed import fixed_files
from firmware_params.implants.manifest import Calibration, ImplantManifest
from firmware_params.implants.program import Detector, Input
from firmware_params.implants.stream import load_twin
from firmware_params.implants.twin import Twin
from firmware_params.options import FirmwareOptions
from hil_sim.formats.plain import write_npz
from hil_sim.twin.replay import replay_session
from tests.firmware_support import host_cc
from tests.trainer.implant.homes import timeless
from tests.trainer.implant.patients import TWO_BANDS, patient, train
from trainer.implant._graphs import step_graph
from trainer.implant._resampled_twin import twin_at
from trainer.readers import read_recordings

SHIM = """#include "pain_fixed.h"
static pain_fixed_t self;
int self_test(void); int step(const uint32_t *power, uint32_t over_range);
int self_test(void) { return pain_fixed_self_test(); }
int step(const uint32_t *power, uint32_t over_range) {
    uint32_t state = pain_fixed_step(&self, power, over_range);
    return (int)(2 * self.device_state + state);
}
"""


@pytest.fixture(scope="module")
def dataset():
    return timeless(patient(*TWO_BANDS, n=100, seconds=4, channels=("rightacc", "rightofc"), sfreq=422.0))


@pytest.fixture(scope="module")
def bundle(dataset, tmp_path_factory):
    return train(dataset, tmp_path_factory.mktemp("every") / "b", dual_threshold=True, band=("18-26", "55-65"))


def through_onnx(graph, power, over_range):
    session = onnxruntime.InferenceSession(graph)
    names, steps = [output.name for output in session.get_outputs()], []
    memory = np.zeros(session.get_inputs()[2].shape, np.int64)
    for row, flags in zip(power, over_range.astype(np.int64), strict=True):
        steps.append(
            dict(zip(names, session.run(None, {"power": row, "over_range": flags, "memory": memory}), strict=True))
        )
        memory = steps[-1]["next_memory"]
    return {name: np.array([step[name][0] for step in steps]) for name in names}


def stimulating(trace, program):
    on, top = [False], len(program.detectors[0].thresholds)
    for state in trace.state:
        on.append(state == top or (on[-1] and 0 < state < top))
    return on[1:]


def with_timing(program, dual, blank_both, **timing):
    first = Detector(
        inputs=(Input(band=0, weight=3), Input(band=1, weight=-1, multiply=2)),
        thresholds=(0, 600)[not dual :],
        output_bits=12,
        blank_both=blank_both,
        **timing,
    )
    veto = Detector(inputs=(Input(band=1, weight=1),), thresholds=(750,), **timing)
    sensing = program.sensing.model_copy(update={"bands": program.sensing.bands[:1] * 2})
    return program.model_copy(update={"sensing": sensing, "detectors": (first, veto)})


def restless(seed, n_ffts=300):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.integers(1000, size=(n_ffts // 5, 2)), 5, axis=0), rng.uniform(size=(n_ffts, 2)) < 0.02


@settings(max_examples=12)
@given(
    st.booleans(),
    st.booleans(),
    st.fixed_dictionaries(
        {key: st.integers(1, 3) for key in ("update_rate", "onset", "termination")}
        | {key: st.integers(0, 7) for key in ("holdoff", "blanking")}
    ),
)
def test_the_step_graph_is_the_twin_under_any_timing(bundle, dual, blank_both, timing):
    manifest, (power, over_range) = bundle.manifest(ImplantManifest), restless(sum(timing.values()))
    program = with_timing(manifest.program, dual, blank_both, **timing)
    trace = Twin(program).push_power(power, over_range)
    found = through_onnx(step_graph(program, manifest.calibration), power, over_range)
    assert len(set(trace.state)) > 1 and found["device_state"].tolist() == trace.state.tolist()
    assert found["output"].tolist() == trace.output[:, 0].tolist()
    assert found["state"].tolist() == stimulating(trace, program)


@pytest.mark.parametrize("name", ["powercalc_500hz", "stim_250hz", "stim_500hz"])
def test_the_step_graph_gives_the_twins_states_on_the_bench_recordings(data, name):
    """The first has a detector of its own. The others' bands get one with two thresholds at their tertiles."""
    folder = data / "rcs" / name
    program, (recording, *_) = replay_session(folder)[0].replayed.program, read_recordings(folder)
    signal_uv = recording.pick([channel.name for channel in program.sensing.channels]).on_time_axis()
    sensed = Twin(program).push(signal_uv)
    power, over_range = sensed.power[sensed.has_signal], sensed.over_range[sensed.has_signal]
    if name != "powercalc_500hz":
        thresholds = tuple(np.quantile(power[:, 0] - power[:, 1], [1 / 3, 2 / 3]).astype(int).tolist())
        inputs = (Input(band=0, weight=1), Input(band=1, weight=-1))
        detector = Detector(inputs=inputs, thresholds=thresholds, update_rate=2, onset=2, blanking=3)
        program = program.model_copy(update={"detectors": (detector,)})
    states = Twin(program).push_power(power, over_range).state
    found = through_onnx(step_graph(program, Calibration(scale=1, offset=0)), power, over_range)
    assert np.count_nonzero(np.diff(states)) >= 4 and found["device_state"].tolist() == states.tolist()


def test_the_exported_graphs_give_trainings_scores(cli, bundle, tmp_path):
    assert cli("export", bundle.path, "--to", "onnx", "--out", tmp_path).code == 0
    manifest, search = bundle.manifest(ImplantManifest), json.loads(bundle.file("search.json"))
    power = np.array(json.loads(bundle.file("training.json"))["features"])
    wanted = (*manifest.score(np.array(search["output"])), search["state"])
    found = onnxruntime.InferenceSession(tmp_path / "features.onnx").run(None, {"features": power.astype(np.float32)})
    np.testing.assert_allclose(found, wanted, atol=1e-4)
    n_ffts = manifest.program.detectors[0].update_rate
    each_fft = np.repeat(power[:10], n_ffts, axis=0).astype(np.int64)
    stepped = through_onnx((tmp_path / "step.onnx").read_bytes(), each_fft, 0 * each_fft)
    np.testing.assert_allclose(stepped["probability"][stepped["updated"] == 1], wanted[1][:10], atol=1e-5)


def test_the_fixed_point_header_is_the_twin(bundle, tmp_path):
    manifest, (power, over_range) = bundle.manifest(ImplantManifest), restless(0, 3000)
    program = with_timing(manifest.program, True, True, update_rate=2, onset=2, termination=1, holdoff=3, blanking=5)
    files = fixed_files(Bundle.of(manifest.model_copy(update={"program": program}), {}), FirmwareOptions())
    (tmp_path / "pain_fixed.h").write_text(files["pain_fixed.h"])
    (tmp_path / "shim.c").write_text(SHIM)
    host_cc(tmp_path, "-shared", "-fPIC", "shim.c", "-o", "shim.so")
    library, trace = ctypes.CDLL(str(tmp_path / "shim.so")), Twin(program).push_power(power, over_range)
    found = [
        library.step((ctypes.c_uint32 * 2)(*row), int(flags @ [1, 2]))
        for row, flags in zip(power, over_range, strict=True)
    ]
    assert library.self_test() == 0 and found == (2 * trace.state + stimulating(trace, program)).tolist()
    assert json.loads(files["pain_fixed.json"])["detectors"][0]["thresholds"] == [0, 600]


def test_run_plays_a_recording_through_the_twin_at_any_rate(cli, bundle, dataset, tmp_path):
    outputs = np.array(json.loads(bundle.file("search.json"))["output"])
    scores = bundle.manifest(ImplantManifest).score(outputs)[0]
    for row in (outputs.argmin(), outputs.argmax()):
        write_npz(replace(dataset.clips[row].load(), start=datetime(2025, 1, 1)), tmp_path / "clip.npz")
        (decision,) = cli("run", bundle.path, "--file", tmp_path / "clip.npz").lines
        twin = load_twin(bundle)
        signal_uv = resample_poly(dataset.clips[row].load().pick(twin.channels).data_uv, 125, 211, axis=1)
        (wanted,) = twin.push(np.pad(signal_uv, ((0, 0), (12, 0)), "edge"))  # the filter's delay
        assert decision["state"] == (scores[row] > 0) and decision["score"] == pytest.approx(wanted.score, rel=0.01)
    assert "runs as it was trained" in cli("run", bundle.path, "--file", tmp_path / "clip.npz", "--onset", 3).err
    assert "Play a --file" in cli("run", bundle.path, "--board", "synthetic").err

    signal_uv = np.hstack([clip.load().pick(load_twin(bundle).channels).data_uv for clip in dataset.clips[:6]])
    whole, parted = twin_at(bundle, 422.0, "").push(signal_uv), twin_at(bundle, 422.0, "")
    pieces = [decision for chunk in np.array_split(signal_uv, 37, axis=1) for decision in parted.push(chunk)]
    assert len(whole) >= 6 and [x.score for x in pieces] == pytest.approx([x.score for x in whole], abs=0.02)
    assert {(x.valid, x.reason) for x in parted.skip(4000)} == {(False, "lost-packets")}
