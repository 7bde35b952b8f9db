import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from edge.bundle import Bundle
from edge.errors import InputError
from edge.onset.decoder import OnsetDecoder
from edge.onset.model import OnsetManifest
from hil_sim.onset import eeg
from tests.onset_support import CHANNELS, STORED, fitted, recording, scores, session_of, write_detector
from trainer.onset.options import TrialOptions
from trainer.onset.session import load_session
from trainer.onset.trace import run_detector


@pytest.fixture(scope="module")
def detector():
    return Bundle.load(STORED).manifest(OnsetManifest).detector


@pytest.fixture(scope="module")
def signal():
    return recording(seed=1).data_uv


def assert_all_paths_agree(detector, session, folder):
    [offline] = run_detector(detector, session)
    signal = session.segments[0][session.rows(detector.front_end.channels)]
    for decoder in (OnsetDecoder(detector), OnsetDecoder.load(write_detector(detector, folder / "bundle"))):
        decisions = [each for chunk in np.array_split(signal, 97, axis=1) for each in decoder.push(chunk)]
        np.testing.assert_allclose(scores(decisions), offline.z, atol=1e-4, rtol=0)
        assert [each.state for each in decisions] == offline.onset.tolist()
    assert offline.onset.any() and np.isfinite(offline.z).mean() > 0.7


@pytest.mark.parametrize("amplitude", ["change", "mean", "rectified"])
def test_offline_onnx_and_streaming_agree_through_gaps(amplitude, tmp_path):
    source = recording()
    detector = fitted(session_of(source), amplitude=amplitude).detector
    source.data_uv[:, 2630:2700] = np.nan  # inside a refractory time
    source.data_uv[:] += np.linspace(50_000, 52_000, source.n_samples)  # an electrode's offset and drift
    assert_all_paths_agree(detector, session_of(source), tmp_path)


@pytest.mark.parametrize("name", ["erp_eeglab/eeglab_data.set", "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"])
def test_offline_onnx_and_streaming_agree_on_real_signal(data, name, tmp_path):
    session = load_session(data / name, TrialOptions())
    assert_all_paths_agree(fitted(session).detector, session, tmp_path)


@given(cut=st.integers(0, 1500), step=st.integers(1, 400))
def test_neither_later_samples_nor_chunking_change_an_output(detector, signal, cut, step):
    changed = signal[:, :1500].copy()
    changed[:, cut:] = 900 - 3 * changed[:, cut:]
    decoder = OnsetDecoder(detector)
    decisions = [each for at in range(0, 1500, step) for each in decoder.push(changed[:, at : at + step])]
    assert len(decisions) == 60
    assert decisions[: cut // 25] == OnsetDecoder(detector).push(signal[:, :1500])[: cut // 25]


def test_a_decision_comes_with_the_last_sample_of_its_bin(signal):
    decoder = OnsetDecoder.load(STORED)
    assert decoder.push(signal[:, :0]) == []
    arrivals = {index + 1: each.t for index in range(100) for each in decoder.push(signal[:, index : index + 1])}
    assert arrivals == pytest.approx({25: 0.1, 50: 0.2, 75: 0.3, 100: 0.4})


def test_the_stored_bundle_detects_each_response_at_another_rate():
    source = recording(sfreq=500.0, seed=2)
    decisions = OnsetDecoder.load(STORED, 500.0).push(source.data_uv)
    z, onsets = np.abs(scores(decisions)), [each.t for each in decisions if each.state]
    assert all(z[round(10 * event.onset_s) + 1 :][:5].max() > 3 for event in source.events)
    assert len(onsets) >= len(source.events)
    assert np.diff(onsets).min() > 1


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "non-finite"), (190_000, "railed"), (3.0, "flat")])
def test_a_bad_lead_gives_the_safe_state_and_then_recovers(signal, value, reason):
    broken = signal[:, :200].copy()
    broken[2, 75:125] = value
    decisions = OnsetDecoder.load(STORED).push(broken)
    assert [each.reason for each in decisions] == ["warming-up", None, None, reason, reason, "recovering", None, None]
    assert all(each.score is None and each.state == 0 for each in decisions if not each.valid)


def test_a_gap_keeps_time_and_names_only_its_own_bins(signal):
    decoder = OnsetDecoder.load(STORED)
    decisions = decoder.push(signal[:, :60]) + decoder.skip(20, "no-data") + decoder.push(signal[:, 80:100])
    decisions += decoder.push(np.full((6, 25), np.nan))
    assert [each.reason for each in decisions[2:]] == ["no-data", "no-data", "non-finite"]
    assert decisions[-1].t == pytest.approx(0.5)


def test_the_baseline_follows_a_lasting_change_of_gain(detector):
    signal = recording([0] * 30).data_uv
    signal[:, 2500:] *= 4
    z = scores(OnsetDecoder(detector).push(signal))
    assert np.isnan(z[105:125]).all()  # the gate shuts at first
    assert np.isfinite(z[-300:]).mean() > 0.95
    assert np.nanstd(z[-300:]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("artefact", ["blink", "clench"])
def test_artefacts_are_gated(detector, artefact):
    signal = recording([0]).data_uv
    wave = eeg.blink(detector) if artefact == "blink" else eeg.clench(detector, np.random.default_rng(0))
    signal[:, 1500 : 1500 + wave.shape[1]] += wave
    assert {each.reason for each in OnsetDecoder(detector).push(signal)[61:65]} == {"artefact"}
    ungated = detector.model_copy(update={"front_end": detector.front_end.model_copy(update={"gate": None})})
    decisions = OnsetDecoder(ungated).push(signal)[60:65]
    assert all(each.valid for each in decisions)
    assert artefact == "clench" or any(each.state for each in decisions)


def test_real_blinks_are_gated(data):
    session = load_session(data / "erp_eeglab/eeglab_data.set", TrialOptions())
    [trace] = run_detector(fitted(session).detector, session)
    forehead = session.segments[0][session.rows(["FPz"])[0]]
    blinks = find_peaks(forehead - np.median(forehead), height=200, distance=64)[0] // trace.size
    assert len(blinks) > 8 and np.isnan(trace.z[blinks]).mean() > 0.9
    assert np.isnan(trace.z).mean() < 0.1


def test_runs_of_blinks_and_jaw_clenches_are_gated_on_a_noisy_board(data):
    """The times are model-labelled, from a plot of the first channel."""
    session = load_session(data / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", TrialOptions())
    [trace] = run_detector(fitted(session, eye_channels=session.channels[:2]).detector, session)
    gated = np.isnan(trace.z)
    assert gated[50:62].mean() > 0.8 and gated[154:165].mean() > 0.8  # blinks
    assert gated[86:143].mean() > 0.8 and gated[822:855].all()  # clenches
    assert gated[200:750].mean() < 0.1


def test_channels_are_found_by_other_spellings_and_eye_channels_are_replaced(signal):
    decoder = OnsetDecoder.load(STORED, available=["EOG left", "EEG PZ-REF", "Fz.", "C4", "c3", "Cz"])
    assert decoder.channels == ("Cz", "c3", "C4", "Fz.", "EEG PZ-REF", "EOG left")
    np.testing.assert_allclose(scores(decoder.push(signal)), scores(OnsetDecoder.load(STORED).push(signal)), atol=1e-4)


def test_a_sensor_model_goes_on_without_one_channel_but_not_without_most(caplog):
    decoder = OnsetDecoder.load(STORED, available=CHANNELS[1:])
    assert "no usable Cz" in caplog.text
    source = recording(seed=3).pick(decoder.channels)
    assert sum(each.state for each in decoder.push(source.data_uv)) >= len(source.events)
    with pytest.raises(InputError, match="no usable Cz, C3, C4"):
        OnsetDecoder.load(STORED, available=CHANNELS[3:])


def test_a_wrong_shape_or_rate_is_refused(signal):
    with pytest.raises(InputError, match="6 channels"):
        OnsetDecoder.load(STORED).push(signal.T)
    with pytest.raises(InputError, match="50 Hz"):
        OnsetDecoder.load(STORED, 50)
