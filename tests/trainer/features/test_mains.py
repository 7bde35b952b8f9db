"""Bands that suit a wearable: shortened to the rate, and with no mains in them."""

from dataclasses import replace

import numpy as np
import pytest

from edge.features._front_end import DEFAULT_BANDS
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.features.clips import measure
from trainer.features.definition import choose_front_end
from trainer.options import TrainOptions

OPTIONS = TrainOptions(window=8)


def patient(sfreq=250.0, **lines):
    """Simulated clips of 8 s. `lines` are as `hz50=30`: a peak in microvolts, a little off that frequency."""
    dataset = patient_dataset(replace(simulate_patient(PatientOptions(clips=24)), sfreq=sfreq))

    def humming(clip):
        recording = clip.load().cut(0, 8)
        t = np.arange(recording.data_uv.shape[1]) / sfreq
        hum = sum(uv * np.sin(2 * np.pi * 1.002 * int(name[2:]) * t + int(clip.key)) for name, uv in lines.items())
        return replace(clip, load=lambda: replace(recording, data_uv=recording.data_uv + hum))

    return replace(dataset, clips=tuple(map(humming, dataset.clips)))


@pytest.mark.parametrize(
    ("sfreq", "last", "notice"),
    [
        (125, ("low_gamma", 30, 56), "low_gamma is shortened to 30-56 Hz"),
        (160, ("low_gamma", 30, 70), "high_gamma is dropped"),
        (200, ("high_gamma", 70, 100), ""),
    ],
)
def test_a_band_that_crosses_the_usable_range_is_shortened(sfreq, last, notice, caplog):
    dataset = replace(patient_dataset(simulate_patient(PatientOptions(clips=3))), sfreq=sfreq)
    bands = choose_front_end(dataset, TrainOptions(window=8, keep_mains=True)).bands
    assert bands[:4] == DEFAULT_BANDS[:4]
    assert tuple(bands[-1].model_dump().values()) == last
    assert notice in caplog.text if notice else not caplog.text


def test_mains_is_left_out_with_its_harmonics_and_stimulation_is_not(caplog):
    dataset = patient(hz60=100, hz180=20, hz100=20)
    excluded = choose_front_end(dataset, OPTIONS).exclude_hz
    assert [(low + high) / 2 for low, high in excluded] == [60, 70]  # 180 Hz comes back at 70
    assert "The clips show mains" in caplog.text
    for kept in ({"keep_mains": True}, {"preset": "study"}):
        assert not choose_front_end(dataset, OPTIONS.model_copy(update=kept)).exclude_hz
    assert not choose_front_end(dataset, TrainOptions(window=8, band=("line=59-61", "alias=69-71"))).exclude_hz
    assert "Mains at 60 Hz stays in" in caplog.text


@pytest.mark.parametrize("trained_uv", [30, 1000])
def test_ordinary_changes_in_mains_move_neither_the_gate_nor_the_features(trained_uv):
    dataset = patient(hz50=trained_uv)
    front_end = choose_front_end(dataset, OPTIONS)
    clips = measure(dataset, front_end, cache=False).frames
    gate = clips.learn()
    usual = clips.behind(gate)
    for uv in (0, 8 * trained_uv):
        changed = measure(patient(hz50=uv), front_end, cache=False).frames
        assert changed.behind(gate).valid.sum() >= usual.valid.sum() >= 23
        assert not changed.behind(replace(clips, varied=None).learn()).valid.any() or not uv
        assert np.median(np.abs(changed.behind(gate).features - usual.features), axis=0).max() < 0.1
    assert not measure(patient(hz50=100 * trained_uv), front_end, cache=False).frames.behind(gate).valid.any()
    assert max(clips.wrong_passed(gate)[wrong] for wrong in ("triple_gain", "one_lead")) == 0


def test_real_mains_is_found_and_filtered_signal_is_left_alone(data):
    def excluded(path):
        return choose_front_end(load_dataset(data / "states" / path, DataOptions()), TrainOptions()).exclude_hz

    assert [(low + high) / 2 for low, high in excluded("eyes_two_days/p14/clips.csv")] == [50, 100]
    assert excluded("eyes_ganglion/s01/clips.csv") == ()
