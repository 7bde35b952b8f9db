from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from edge import Decoder, InputError
from edge.drift import DriftWatch
from edge.features._bandpower import window_features
from edge.features._context import hour_features
from edge.manifest import Manifest
from edge.stages._inference import open_graph, score_features
from edge.stages._policy import Policy, PolicyState
from hil_sim.lfp import synthesise

SFREQ = 422


def lfp(seconds, seed=0):
    return synthesise(np.random.default_rng(seed), np.zeros((4, 6)), seconds * SFREQ, SFREQ)


def offline(bundle, signal):
    manifest = bundle.manifest(Manifest)
    features = window_features(signal, manifest.front_end)[manifest.brain_columns()]
    return score_features(bundle, features[None])[0][0]


@pytest.mark.parametrize("options", [{}, {"model": "lssm"}, {"model": "lasso"}, {"features": "ofc"}])
@pytest.mark.parametrize("hop_s", [1.0, 0.5, 2.0])
def test_every_decision_is_the_offline_score_of_its_window(trained, options, hop_s):
    bundle, signal = trained(**options), lfp(40)
    signal[2, 5000] = np.nan
    decisions = Decoder.load(bundle, hop_s).push(signal)
    assert [d.t for d in decisions] == pytest.approx(np.arange(1, 40 / hop_s + 1) * hop_s)
    assert [d.valid for d in decisions] == [d.t >= 30 for d in decisions]
    for decision in decisions[-5:]:
        end = round(decision.t * SFREQ)
        assert decision.score == pytest.approx(offline(bundle, signal[:, end - 30 * SFREQ : end]), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"model": "lssm"}, {"preset": "study"}])
def test_the_graph_from_raw_signal_gives_the_stream_s_score(trained, options):
    bundle, signal = trained(**options), lfp(30)
    (score,) = open_graph(bundle, "signal.onnx").run(["score"], {"signal": signal[None].astype(np.float32)})
    assert score[0] == pytest.approx(Decoder.load(bundle).push(signal)[-1].score, abs=1e-4)


@given(
    cuts=st.lists(st.integers(0, 8000), max_size=30),
    hop_s=st.sampled_from([1.0, 0.1, 0.3]),
    sfreq=st.sampled_from([422, 250]),
)
def test_any_chunking_gives_the_same_decisions(trained, cuts, hop_s, sfreq):
    bundle, signal = trained(window=5), lfp(19)
    signal[1, 3000:3300] = 0
    whole = Decoder.load(bundle, hop_s, sfreq=sfreq).push(signal)
    decoder = Decoder.load(bundle, hop_s, sfreq=sfreq)
    assert [d for chunk in np.split(signal, sorted(cuts), axis=1) for d in decoder.push(chunk)] == whole
    assert {d.reason for d in whole} >= {None, "flat"}


@pytest.mark.parametrize(("value", "reason"), [(0, "flat"), (187_500, "railed"), (np.inf, "non-finite")])
def test_bad_signal_gives_no_decision_and_then_recovers(trained, value, reason):
    signal = lfp(75)
    signal[3, 35 * SFREQ : 45 * SFREQ] = value
    decisions = Decoder.load(trained(), policy=Policy(on_probability=1e-9, off_probability=1e-9)).push(signal)
    assert [d.reason for d in decisions[34:]] == [None] + [reason] * 10 + ["recovering"] * 23 + [None] * 7
    assert decisions[34].state == decisions[-1].state == 1
    assert {(d.score, d.probability, d.state) for d in decisions if not d.valid} == {(None, None, 0)}


def test_lost_samples_keep_their_time_and_name_their_reason(trained):
    decoder = Decoder.load(trained())
    decoder.push(lfp(30))
    assert decoder.skip(3) == []
    first, second = decoder.push(lfp(2))
    assert (first.t, first.reason, second.valid) == (31, "lost-packets", True)
    assert [d.reason for d in decoder.skip(2 * SFREQ, "no-data")] == ["no-data"] * 2


def test_another_rate_is_resampled_or_refused(trained):
    signal = lfp(33)
    native = Decoder.load(trained()).push(signal)[-2]
    faster = Decoder.load(trained(), sfreq=1000).push(resample_poly(signal, 500, 211, axis=1))[-2]
    assert faster.score == pytest.approx(native.score, abs=0.05)
    with pytest.raises(InputError, match="at least 223 Hz"):
        Decoder.load(trained(), sfreq=125)


def test_a_reset_forgets_everything(trained):
    decoder, signal = Decoder.load(trained(history=2, hour=True), start=datetime(2025, 1, 1)), lfp(32)
    first = decoder.push(signal)
    decoder.push(lfp(3, seed=1)[:, :1000])
    decoder.reset()
    assert decoder.push(signal) == first


def test_the_hour_follows_the_stream_and_the_past_is_sampled_as_in_training(trained):
    decoder = Decoder.load(trained(history=2, hour=True), start=datetime(2025, 1, 1, 17, 59))
    decoder.push(lfp(30))
    first = decoder.features[:24].copy()
    decoder.push(lfp(30, seed=1))
    np.testing.assert_allclose(decoder.features[24:], [*first, *hour_features(18.0)], atol=1e-6)


def test_wrong_shapes_and_hops_are_refused(trained):
    with pytest.raises(InputError, match="4 channels"):
        Decoder.load(trained()).push(np.zeros((422, 4)))
    for hop_s in (0, -1, np.nan, 0.001):
        with pytest.raises(InputError, match="hop"):
            Decoder.load(trained(), hop_s)


def test_hysteresis_and_counts():
    policy = PolicyState(Policy(on_probability=0.7, off_probability=0.3, onset=2, termination=3))
    probabilities = [0.8, 0.6, 0.8, 0.7, 0.4, 0.2, 0.2, 0.5, 0.2, 0.2, 0.2, 0.9]
    assert [policy.step(p) for p in probabilities] == [0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 0, 0]


def test_drift_is_told_once_and_so_is_the_return(trained):
    decoder = Decoder.load(trained(gate=False))
    watch, news = DriftWatch(decoder.manifest, decoder.features), []
    for gain, seconds in ((1, 50), (10, 50), (1, 50)):
        for second in np.split(gain * lfp(seconds), seconds, axis=1):
            (decision,) = decoder.push(second)
            if decision.valid and (text := watch.update(decision.t)):
                news.append((decision.t, text))
    (left_s, left), (back_s, back) = news
    assert 60 < left_s < 100 < back_s
    assert "outside the training range" in left
    assert "back in" in back
