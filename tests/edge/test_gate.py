"""The gate in the stream, in the signal graph and on clips."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from benchmarks import gate as benchmark
from edge import Decoder, InputError
from edge.bundle import Bundle
from edge.features._bandpower import BandPower
from edge.features._front_end import DEFAULT_BANDS
from edge.manifest import Manifest
from edge.stages._gate import frame_measures
from edge.stages._inference import open_graph, score_features
from firmware_params.options import FirmwareOptions
from firmware_params.params import firmware_params
from firmware_params.reference.decoder import ReferenceDecoder
from hil_sim.lfp import synthesise
from hil_sim.patient import CLASS_GAP_SD, PatientOptions, pain_log_gain, simulate_patient
from painedge.summary import training_lines
from tests.firmware_support import made_up
from tests.support import patient_dataset
from trainer.chronic._streamed_clips import clip_features
from trainer.chronic.pipeline import fit_decoder
from trainer.features.clips import measure
from trainer.features.gate import ClipFrames
from trainer.graphs.decoder import decoder_graphs
from trainer.options import TrainOptions
from trainer.readers import read_recording
from trainer.validation.labels import ClassRule
from trainer.validation.splits import gapped

SFREQ = 422


def lfp(seconds, pain=0.0, seed=0):
    return synthesise(np.random.default_rng(seed), pain_log_gain(np.array(pain), 4.0), seconds * SFREQ, SFREQ)


def line(seconds, hz, peak_uv):
    return peak_uv * np.sin(2 * np.pi * hz * np.arange(seconds * SFREQ) / SFREQ)


def with_pops(signal, seconds, row=2):
    signal = signal.copy()
    signal[row, [second * SFREQ + 200 for second in seconds]] += 400
    return signal


def as_dataset(signals):
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=len(signals))))
    recording = dataset.clips[0].load()
    loads = [lambda signal=signal: replace(recording, data_uv=signal) for signal in signals]
    return replace(dataset, clips=tuple(replace(dataset.clips[0], load=load) for load in loads))


WRONG = {
    "x3": (lambda x: 3 * x, "leftacc", "check the gain"),
    "x1000": (lambda x: 1000 * x, "leftacc", "nanovolts"),
    "/1000": (lambda x: x / 1000, "leftacc", "millivolts"),
    "volts": (lambda x: x / 1e6, "leftacc", "in volts"),
    "one lead": (lambda x: x * [[1], [1], [10], [1]], "rightacc", "rightacc is about"),
    "white noise": (lambda x: np.random.default_rng(0).normal(0, x.std(), x.shape), "leftacc", ""),
    "mains": (lambda x: x + line(35, 50, 30), "leftacc", ""),
    "stimulation": (lambda x: x + line(35, 130, 150), "leftacc", ""),
}


@pytest.mark.parametrize("name", WRONG)
def test_the_wrong_signal_is_never_valid_even_with_a_full_window(trained, name):
    spoil, channel, hint = WRONG[name]
    decoder = Decoder.load(trained())
    assert decoder.push(lfp(30, seed=1))[-1].valid
    decisions = decoder.push(spoil(lfp(35)))
    assert not any(decision.valid for decision in decisions)
    assert decisions[-1].channel == channel and hint in (decisions[-1].hint or "")


@pytest.mark.parametrize("name", ["eeg", "ecg", "added ecg", "dbs"])
def test_real_signals_of_the_patient_s_size_are_never_valid(trained, data, name):
    if name == "dbs":
        signal, sfreq = np.load(data / "artefacts" / "dbs_130hz.npz")["data"][[0, 1, 0, 1]], 1000
    else:
        recording = read_recording(data / "formats" / "eegmat_Subject31_1.edf", auxiliary=True)
        rows = [8, 9, 12, 13] if name == "eeg" else [recording.channels.index("ECG ECG")] * 4
        signal, sfreq = recording.data_uv[rows], 500
    signal, own = resample_poly(signal[:, : 40 * sfreq].astype(float), SFREQ, sfreq, axis=1), lfp(40)
    signal -= np.median(signal, axis=1, keepdims=True)
    if name == "added ecg":
        signal = own + 4 * own.std() * signal / np.median(np.abs(signal[0]).reshape(40, -1).max(axis=1))
    else:
        signal *= own.std() / signal.std(axis=1, keepdims=True)
    assert not any(decision.valid for decision in Decoder.load(trained()).push(signal))
    assert Decoder.load(trained(gate=False)).push(signal)[-1].valid


def test_a_flare_of_twice_the_training_contrast_stays_valid(trained):
    decisions = Decoder.load(trained()).push(lfp(120, pain=1.5 * CLASS_GAP_SD))
    assert all(decision.valid for decision in decisions[29:]) and decisions[-1].state == 1


def test_expected_stimulation_passes_and_a_pop_still_does_not(trained):
    decoder = Decoder.load(trained())
    decoder.stimulating = True
    decisions = decoder.push(with_pops(lfp(33) + line(33, 130, 100), [32]) + np.eye(1, 33 * SFREQ, 13_700) * 900)
    assert [decision.reason for decision in decisions[-3:]] == [None, None, "artefact"]


def test_only_channels_that_the_model_weighs_are_judged(trained):
    decisions = Decoder.load(trained(features="ofc")).push(with_pops(with_pops(lfp(32), [30]), [31], row=3))
    assert [(d.reason, d.channel) for d in decisions[-2:]] == [(None, None), ("artefact", "rightofc")]


@pytest.mark.parametrize("options", [{}, {"model": "lssm"}])
def test_clips_the_stream_and_the_signal_graph_agree(trained, options):
    bundle, clean = trained(**options), lfp(30)
    manifest, graph = bundle.manifest(Manifest), open_graph(bundle, "signal.onnx")
    holed, stuck, clipped = clean.copy(), clean.copy(), clean.copy()
    late = 27 * SFREQ  # an LSSM all but forgets early frames
    holed[1, late - 9], stuck[0, late : late + 100] = np.nan, 1
    clipped[3, late + SFREQ : -SFREQ] = np.clip(clean[3, late + SFREQ : -SFREQ], -8, 8)
    kept = [clean, with_pops(clean, [3, 25]), holed, stuck, clipped]
    signals = [*kept, with_pops(clean, range(7)), 1.7 * clean]
    dataset, values = clip_features(bundle, as_dataset(signals))
    trained_on = measure(as_dataset(signals), manifest.front_end, False).frames.behind(manifest.gate)
    np.testing.assert_allclose(values, trained_on.features[trained_on.valid][:, manifest.brain_columns()], atol=1e-5)
    reasons = [entry.reason for entry in dataset.ledger]
    assert reasons[5] == "too much of the clip is artefact on rightacc" and reasons[6]
    scores = score_features(bundle, values)[0]
    assert len(set(scores)) == len(kept)
    for signal, wanted in zip(signals, [*scores, None, None], strict=True):
        score, valid = graph.run(["score", "valid"], {"signal": signal[None].astype(np.float32)})
        assert Decoder.load(bundle).push(signal)[-1].score == pytest.approx(wanted, abs=1e-4)
        assert (score.item() if valid.item() else None) == pytest.approx(wanted, abs=1e-4)


def test_clips_in_the_wrong_unit_are_refused_with_the_likely_one(trained):
    with pytest.raises(InputError, match="millivolts"):
        clip_features(trained(), as_dataset([lfp(30) / 1000] * 2))


@pytest.mark.parametrize("sfreq", [SFREQ, 2 * SFREQ])
def test_a_clip_need_not_fill_the_window_nor_end_well_at_any_rate(trained, sfreq):
    ends_badly, flat = lfp(30), lfp(30) * [[1], [0], [1], [1]]
    ends_badly[:, -9] = np.nan
    signals = [np.repeat(each, sfreq // SFREQ, axis=1) for each in (lfp(25), ends_badly, lfp(23), flat)]
    dataset, _ = clip_features(trained(gate=False), replace(as_dataset(signals), sfreq=sfreq))
    reasons = [entry.reason for entry in dataset.ledger]
    assert reasons == [None, None, "the clip is shorter than 24 s", "too much of the clip is flat"]


def test_a_fold_s_gate_knows_nothing_of_its_test_rows(trained):
    """Forty per cent of the rows are loud. A gate that had seen them all would take them for the patient's."""
    signals = [lfp(30, seed=seed) * (3 if seed >= 12 else 1) for seed in range(20)]
    clips = measure(as_dataset(signals), trained().manifest(Manifest).front_end, cache=False).frames
    ratings, folds = (np.arange(20) >= 12).astype(float), gapped(20, 7)
    assert clips.behind(clips.learn(classes=ClassRule(0.5).classes(ratings))).valid.all()
    tested = {row for _, some, _ in clips.in_folds(folds, ratings, ClassRule(0.5)) for row in some.test}
    assert not tested & set(range(12, 20))


def fitted(signals, ratings):
    dataset = replace(as_dataset(signals), ratings=np.array(ratings, float))
    options = TrainOptions(permutations=0, cache=False, window=5, threshold=5)
    return fit_decoder(dataset, options, "nrs")[0]


def test_rejected_clips_are_no_evidence_and_are_owned_up_to():
    """The brain tells nothing, but the patient moves in a third of the clips of high pain."""
    rng = np.random.default_rng(0)
    high = rng.permutation(100) < 40
    moved = high & (np.cumsum(high) % 3 == 0)
    signals = [lfp(5, seed=seed) + moves * rng.normal(0, 100, (4, 5 * SFREQ)) for seed, moves in enumerate(moved)]
    document = fitted(signals, 2 + 5 * high).document
    lines = "\n".join(training_lines(document))
    assert document["validation"]["p_gain"] > 0.05
    assert "leave-one-out figures leave out 13 high and 0 low" in lines and "and 13 whole clips" in lines
    assert document["validation"]["n_outliers"] < 13
    assert fitted(signals[:44], 2 + 5 * high[:44]).document["verdict"] == "too-little-data"


def test_a_gate_that_a_change_of_gain_has_opened_says_so(trained):
    bundle = fitted([lfp(5, seed=seed) * (3 if seed >= 22 else 1) for seed in range(44)], [2, 7] * 22)
    assert Decoder.load(bundle).push(3 * lfp(5, seed=99))[-1].valid
    warnings = " ".join(bundle.document["validation"]["warnings"])
    assert "3 times the gain" in warnings and "forward figures leave out" in warnings
    assert set(trained().document["validation"]["gate"]["wrong_passed"].values()) == {0}


def test_the_cost_is_recorded_and_no_gate_says_so(trained):
    cost = trained().document["validation"]["gate"]
    assert cost["frames_lost_high"] < 0.02 and cost["frames_lost_low"] < 0.05
    assert trained(gate=False).document["gate"] is trained(gate=False).document["validation"]["gate"] is None


def test_a_gate_that_does_not_fit_its_front_end_is_refused(trained):
    bundle = trained()
    (first, *_) = bundle.document["gate"]["channels"]
    damaged = Bundle(bundle.path, bundle.document | {"gate": {"channels": [first | {"channel": "Cz"}]}}, bundle.files)
    with pytest.raises(InputError, match="gate's channels"):
        Decoder.load(damaged)


def test_real_artefact_is_caught_and_real_rest_is_kept(data):
    caught, lost = benchmark.cyton()
    assert np.concatenate(list(caught.values())).mean() >= 0.9 and lost.mean() <= 0.02
    rest = sorted((data / "rest_eegmat").glob("*.edf"))
    (_, lost), (_, with_ecg), _ = benchmark.halves(rest, band=benchmark.FITTED_BANDS)
    assert with_ecg.mean() >= 0.75 and lost.mean() <= 0.02


def test_white_noise_is_caught_behind_the_gates_of_real_eeg(data):
    rest = sorted((data / "rest_eegmat").glob("*.edf"))
    assert benchmark.white_noise(rest, 4, benchmark.FITTED_BANDS).mean() >= 0.9


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 3, 0, 2), (3,)])
def test_every_engine_judges_the_tilt_of_real_eeg_alike(data, order):
    """Most of the noise passes every other bound. A lone band has no tilt to judge."""
    recording = read_recording(sorted((data / "rest_eegmat").glob("*.edf"))[0])
    manifest = made_up(recording.sfreq, 4, 5, bands=tuple(DEFAULT_BANDS[i] for i in order)).manifest(Manifest)
    front_end = manifest.front_end
    own = recording.data_uv[:4, : 12 * front_end.window_samples].astype(float)
    noise = own.std(axis=1, keepdims=True) * np.random.default_rng(0).normal(size=own.shape)
    signals = np.split(np.hstack([own, noise]), 24, axis=1)
    frames = np.reshape(signals, (24, 4, 5, -1)).swapaxes(1, 2)
    clips = ClipFrames(front_end, frame_measures(frames, BandPower(front_end)(frames), front_end))
    gate = clips.learn(np.arange(24) < 12)
    gated = clips.behind(gate)
    assert gated.valid[:12].all() and (gated.valid[12:].mean() <= 0.1) == (len(order) > 1)
    for bounds in (untilted := gate.model_dump())["channels"]:
        bounds["window_low"], bounds["window_high"] = (*bounds["window_low"][:-1], -9), (*bounds["window_high"][:-1], 9)
    assert clips.behind(gate.model_validate(untilted)).valid[12:].mean() > 0.5

    manifest = manifest.model_copy(update={"gate": gate})
    bundle = Bundle.of(manifest, decoder_graphs(manifest))
    graph, params = open_graph(bundle, "signal.onnx"), firmware_params(bundle, FirmwareOptions())
    decoder, reference = Decoder.load(bundle), ReferenceDecoder(params)
    for signal, valid, ends_clean in zip(signals, gated.valid, gated.clean[:, -1], strict=True):
        assert graph.run(["valid"], {"signal": signal[None].astype(np.float32)})[0].item() == valid
        assert decoder.push(signal)[-1].valid == (valid and ends_clean)
        assert (not reference.push(params.to_counts(signal))[-1].reason) == (valid and ends_clean)
