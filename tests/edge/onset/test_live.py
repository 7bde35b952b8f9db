"""The live detector's claims, with real EEG as the noise wherever they are about EEG."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.bundle import Bundle
from edge.onset.decoder import OnsetDecoder
from edge.onset.model import OnsetManifest
from tests.onset_support import (
    REST_SFREQ,
    STORED,
    STORED_LIVE,
    live,
    real_blink,
    real_ecg,
    real_response,
    recording,
    scores,
    session_of,
    write_detector,
)
from trainer.onset.evaluate import evaluate
from trainer.onset.options import TrialOptions
from trainer.onset.session import load_session
from trainer.onset.trace import run_detector

HALF = 30 * REST_SFREQ
STARTS = np.arange(300, HALF - 200, 443)


@pytest.fixture(scope="module")
def stored():
    return Bundle.load(STORED_LIVE).manifest(OnsetManifest).detector


@pytest.fixture(scope="module")
def signal():
    return recording(seed=1).data_uv


@pytest.fixture(scope="module")
def people(data):
    """For each, a session of the half minute that training did not see, and the detector."""
    sessions = [load_session(path, TrialOptions()) for path in sorted((data / "rest_eegmat").glob("*.edf"))[12:16]]
    return [(replace(each, segments=(each.segments[0][:, HALF:],)), live(each).detector) for each in sessions]


def traces(people, added_uv=0.0, gain=1.0):
    changed = [(replace(each, segments=(gain * each.segments[0] + added_uv,)), detector) for each, detector in people]
    return [run_detector(detector, session)[0] for session, detector in changed]


def at_starts(wave_uv):
    added_uv = np.zeros((len(wave_uv), HALF))
    for start in STARTS:
        added_uv[:, start : start + REST_SFREQ] += wave_uv
    return added_uv


def n_alarms(found):
    return sum(trace.onset.sum() for trace in found)


def test_rest_raises_as_many_alarms_as_asked_and_a_real_response_is_found(data, people):
    assert n_alarms(traces(people)) <= 5  # in two minutes
    laser = load_session(data / "lep_letswave/S02-epo.fif", TrialOptions())
    found = traces(people, at_starts(real_response(laser, people[0][0].channels)))
    assert np.mean([trace.onset[trace.window(start, (0.1, 0.6))].any() for trace in found for start in STARTS]) > 0.6


def test_a_higher_rate_is_met_too(data):
    sessions = [load_session(path, TrialOptions()) for path in sorted((data / "rest_eegmat").glob("*.edf"))[16:19]]
    found = [run_detector(live(each, false_alarms=12).detector, each)[0] for each in sessions]
    assert 9 <= sum(trace.onset[HALF // trace.size :].sum() for trace in found) <= 28  # 18 are due


def test_z_regains_its_size_within_seconds_of_a_rise_of_the_noise(people):
    steady, risen = traces(people), traces(people, gain=np.where(np.arange(HALF) < 5 * REST_SFREQ, 1, 2))
    soon = steady[0].window(0, (11, 16))
    sizes = [np.nanmean([np.abs(trace.z[soon]) for trace in found]) for found in (risen, steady)]
    assert sizes[0] / sizes[1] == pytest.approx(1, abs=0.1)


def test_real_heartbeats_and_blinks_raise_few_alarms(data, people):
    ecg_uv = real_ecg(data)[:HALF]
    assert n_alarms(traces(people, ecg_uv)) <= 10
    blind = {"spike_sds": 100, "echo_sds": 100}
    unguarded = [(each, d.model_copy(update={"matcher": d.matcher.model_copy(update=blind)})) for each, d in people]
    assert n_alarms(traces(unguarded, ecg_uv)) > n_alarms(traces(people, ecg_uv))
    found = traces(people, at_starts(real_blink(data, people[0][0].channels)))
    assert all(np.isnan(trace.z[trace.window(start, (0.3, 0.7))]).all() for trace in found for start in STARTS)
    assert n_alarms(found) <= 5


def test_offline_onnx_and_streaming_agree_on_real_signal_with_offsets_and_a_gap(data, tmp_path):
    session = load_session(data / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", TrialOptions())
    detector = live(session, false_alarms=10, eye_channels=session.channels[:2]).detector
    signal_uv = session.segments[0][:, :12_000].copy()
    signal_uv[:, 9001:9033] = np.nan
    [offline] = run_detector(detector, replace(session, segments=(signal_uv,)))
    chunks = np.array_split(signal_uv[session.rows(detector.front_end.channels)], 97, axis=1)
    for decoder in (OnsetDecoder(detector), OnsetDecoder.load(write_detector(detector, tmp_path / "bundle"))):
        decisions = [each for chunk in chunks for each in decoder.push(chunk)]
        np.testing.assert_allclose(scores(decisions), offline.z, atol=2e-3, rtol=0)
        assert [each.state for each in decisions] == offline.onset.tolist()
    assert offline.onset.any() and 0.5 < np.isfinite(offline.z).mean() < 0.95


@settings(max_examples=15)
@given(cut=st.integers(0, 750), step=st.integers(1, 400))
def test_neither_later_samples_nor_chunking_change_an_output(stored, signal, cut, step):
    changed = signal[:, :750].copy()
    changed[:, cut:] = 900 - 3 * changed[:, cut:]
    decoder = OnsetDecoder(stored)
    decisions = [each for at in range(0, 750, step) for each in decoder.push(changed[:, at : at + step])]
    assert len(decisions) == 150
    assert decisions[: cut // 5] == OnsetDecoder(stored).push(signal[:, :750])[: cut // 5]


@pytest.mark.parametrize("train_trials", [0, 3])
def test_nothing_that_is_scored_reaches_the_model(train_trials):
    source = recording()
    session = session_of(source)
    before = live(session, train_trials)
    spans = before.prepared.training.spans
    evaluation = evaluate(before.detector, session, TrialOptions(), spans)
    [trace], [quiet] = evaluation.traces, evaluation.quiet
    scored = np.zeros(source.n_samples, bool)
    scored[: len(quiet) * trace.size] = np.repeat(quiet, trace.size)
    for outcome in evaluation.outcomes:
        scored[outcome.trial.onset - 100 : outcome.trial.onset + 150] = True
    assert quiet.any() and evaluation.outcomes
    source.data_uv[:, scored] *= -7
    assert live(session_of(source), train_trials).detector == before.detector


@pytest.mark.parametrize("bundle", [STORED, STORED_LIVE])
@pytest.mark.parametrize(("factor", "hint"), [(1e-6, "smaller"), (1e-3, "smaller"), (1e3, "larger"), (3, None)])
def test_a_signal_in_the_wrong_unit_gets_one_hint(bundle, signal, factor, hint, caplog):
    OnsetDecoder.load(bundle).push(factor * signal[:, :1250])
    assert [hint in message and "--units" in message for message in caplog.messages] == [True] * bool(hint)


@pytest.mark.parametrize("bundle", [STORED, STORED_LIVE])
def test_a_boards_rail_replaces_a_cytons_whether_lower_or_higher(bundle, signal):
    def last_reason(offset_uv, rail_uv):
        return OnsetDecoder.load(bundle, rail_uv=rail_uv).push(signal[:, :250] + offset_uv)[-1].reason

    assert (last_reason(1500, 999), last_reason(1500, None)) == ("railed", None)
    assert (last_reason(250_000, 749_000), last_reason(250_000, None)) == (None, "railed")


@pytest.mark.parametrize("sfreq", [128.0, 500.0])
def test_the_stored_bundle_detects_responses_at_other_rates(sfreq):
    source, decoder = recording([40] * 6, sfreq=sfreq, seed=2), OnsetDecoder.load(STORED_LIVE, sfreq)
    decisions = decoder.push(source.data_uv)
    assert decisions[1].t - decisions[0].t == pytest.approx(decoder.hop_s)
    after_s = np.subtract.outer([each.t for each in decisions if each.state], [each.onset_s for each in source.events])
    assert ((after_s > 0.1) & (after_s < 0.6)).any(axis=0).sum() >= 5 and len(after_s) <= 8


def test_the_stored_bundle_decides_as_when_it_was_made(stored):
    kept = json.loads((STORED_LIVE.parent / "live_v1_decisions.json").read_text())
    for decoder in (OnsetDecoder.load(STORED_LIVE), OnsetDecoder(stored)):
        decisions = decoder.push(np.array(kept["signal_uv"], dtype=float))
        np.testing.assert_allclose(scores(decisions), np.array(kept["score"], dtype=float), atol=2e-3)
        assert [each.t for each in decisions if each.state] == pytest.approx(kept["onsets_s"])
    assert kept["onsets_s"]
