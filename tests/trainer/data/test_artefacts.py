from dataclasses import replace

import numpy as np
import pytest

from hil_sim.patient import PatientOptions, simulate_patient
from trainer.data.artefacts import clip_flags
from trainer.readers import read_recordings
from trainer.recording import Gap

PATIENT = simulate_patient(PatientOptions(clips=30))
TIME_S = np.arange(30 * 422) / 422


def test_clean_clips_have_no_flag():
    assert {clip_flags(PATIENT.clip(index)) for index in range(len(PATIENT))} == {()}


@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda row: 0 * row, "flat"),
        (lambda row: np.where(TIME_S > 27, 0, row), "flat"),
        (lambda row: np.clip(row, -30, 30), "clipped"),
        (lambda row: row + 2500 * np.exp(-TIME_S / 0.2), "start-up transient"),
        (lambda row: row + 120 * np.exp(-0.5 * ((TIME_S % 0.85 - 0.4) / 0.01) ** 2), "ECG"),
        (lambda row: row + 10 * np.sin(2 * np.pi * 130 * TIME_S), "stimulation line at 130 Hz"),
    ],
)
def test_each_fault_raises_its_own_flag(spoil, flag):
    clip = PATIENT.clip(0)
    clip.data_uv[1] = spoil(clip.data_uv[1])
    assert clip_flags(clip) == (flag,)


def test_short_clips_and_gaps():
    assert clip_flags(PATIENT.clip(0).cut(0, 12)) == ("short",)
    assert clip_flags(replace(PATIENT.clip(0), gaps=(Gap(5000, 40),))) == ("gaps",)


def test_real_faults(data):
    def flags(name):
        return clip_flags(read_recordings(data / name)[0])

    assert "start-up transient" in flags("rcs/stim_500hz")
    assert "stimulation line at 21 Hz" in flags("rcs/stim_500hz")  # the third harmonic of 7 Hz
    assert flags("formats/eegmat_Subject31_1.edf") == ("flat",)
    assert flags("artefacts/enobio_ecg.edf") == ("ECG",)


@pytest.mark.parametrize("beating", [slice(0, 2), slice(1, 3)])
def test_a_heartbeat_that_is_gone_by_the_end_is_flagged(beating):
    clips = [PATIENT.clip(index) for index in range(4)]
    for clip in clips[beating]:
        clip.data_uv[0] -= 150 * np.exp(-0.5 * ((TIME_S % 0.7 - 0.3) / 0.012) ** 2)
    assert clip_flags(replace(clips[0], data_uv=np.hstack([clip.data_uv for clip in clips]))) == ("ECG",)
