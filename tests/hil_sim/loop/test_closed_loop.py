from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.signal import periodogram, welch
from scipy.stats import kurtosis, linregress

from edge.errors import InputError
from edge.features._bandpower import window_features
from edge.features._front_end import FrontEnd
from edge.manifest import Manifest
from firmware_params.loss import training_rows
from hil_sim.lfp import background_psd, synthesise
from hil_sim.loop.brain import Brain
from hil_sim.loop.pain import control_arms
from hil_sim.loop.stimulator import Artefact, Stimulator
from hil_sim.loop.subject import Region, subject_of
from hil_sim.loop.synth import Synth
from hil_sim.scenarios.schema import StimulatorSettings
from tests.firmware_support import brain, made_up, trained
from trainer.data.dataset import Clip, Dataset
from trainer.features._background import BACKGROUND, background_record, read_background
from trainer.features.clips import measure
from trainer.readers import read_recordings
from trainer.recording import Recording


def test_the_synth_has_the_spectrum_asked_for_however_it_is_drawn():
    regions, gain = [Region(0, 0, 40), Region(0, 40, 125)], np.tile([0.0, 1.0], (300, 1))
    whole, piecewise = (Synth(regions, 1, 250.0, np.random.default_rng(0)) for _ in range(2))
    signal_uv = whole.blocks(gain)
    assert np.hstack([piecewise.blocks(part) for part in np.split(gain, [1, 2, 9])]) == pytest.approx(signal_uv)
    freqs_hz, density = welch(signal_uv[0], 250, nperseg=500)
    ratio = density / background_psd(freqs_hz)
    assert ratio[(freqs_hz > 5) & (freqs_hz < 35)].mean() == pytest.approx(1, rel=0.05)
    assert ratio[(freqs_hz > 45) & (freqs_hz < 120)].mean() == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("pain", [0, 1])
def test_the_patient_has_the_band_power_of_the_training_reports(pain):
    front_end = trained().manifest(Manifest).front_end.model_copy(update={"window_frames": 500})
    signal_uv = brain().synth(np.random.default_rng(5)).blocks(brain().log_gain(np.full(500, pain)))
    rows = training_rows(trained())
    assert window_features(signal_uv, front_end) == pytest.approx(
        rows.features[rows.high == pain].mean(axis=0), abs=0.1
    )


def test_the_patient_can_follow_real_eeg_with_strong_mains(data):
    signal_uv = read_recordings(data / "openbci" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")[0].data_uv
    subject = subject_of(made_up(250, n_channels=8, window=30))
    halves = np.array([subject.measure(half) for half in np.hsplit(signal_uv[:, : 80 * 250], 2)])
    subject.training = lambda: (halves, np.array([0.0, 1.0]))
    fitted = Brain(subject)
    made_uv = fitted.synth(np.random.default_rng(5)).blocks(fitted.log_gain(np.full(300, 0.5)))
    assert subject.measure(made_uv) == pytest.approx(halves.mean(axis=0), abs=0.15)


def test_the_virtual_signal_has_the_offset_drift_mains_and_spikes_of_training():
    front_end = FrontEnd(channels=("heart", "mains"), sfreq=250, window_frames=10, exclude_hz=((45, 55),))
    rng, t = np.random.default_rng(0), np.arange(2500) / 250
    clips_uv = np.stack([synthesise(rng, np.zeros((2, 6)), 2500, 250.0) for _ in range(8)])
    clips_uv[:, 0] += 30_000 + 40 * t + 90 * np.exp(-(((t % 0.9 - 0.4) / 0.008) ** 2))
    clips_uv[:, 1] += -5000 + 300 * np.sin(2 * np.pi * 50.2 * t)
    clips = [Clip("", "", partial(Recording, each, 250.0, front_end.channels, "simulated")) for each in clips_uv]
    rows = np.arange(8)
    seen = measure(Dataset("made up", rows, rows * 1.0, None, None, clips=tuple(clips)), front_end, cache=False)
    record = background_record(seen.spectra, seen.levels, seen.frames, front_end.channels)
    assert len(record) < clips_uv.size / 10

    subject = subject_of(replace(made_up(250, channels=front_end.channels, window=10), files={BACKGROUND: record}))
    subject.training = lambda: (np.array([subject.measure(each) for each in clips_uv]), rows % 2.0)
    patient = Brain(subject)
    made_uv = patient.synth(np.random.default_rng(5)).blocks(patient.log_gain(np.full(50, 0.5)))
    line = linregress(np.arange(made_uv.shape[1]) / 250, made_uv[0])
    assert (abs(line.slope), line.intercept, made_uv[1].mean()) == pytest.approx((40, 30_200, -5000), rel=0.03)
    freqs_hz, power = periodogram(made_uv[1], 250, "flattop", scaling="spectrum")
    assert freqs_hz[power.argmax()] == pytest.approx(50.2, abs=0.1)
    assert np.sqrt(2 * power.max()) == pytest.approx(300, rel=0.05)
    made, real = (kurtosis((each[..., 4:] - each[..., :-4]).ravel()) for each in (made_uv[0], clips_uv[:, 0]))
    assert real > 1 and real / 3 < made < 3 * real  # Gaussian noise has 0

    with pytest.raises(InputError, match=r"background\.json cannot be read"):
        read_background(replace(subject.bundle, files={BACKGROUND: b'{"version": 2}'}), front_end.channels)


def test_the_stimulator_ramps_rests_and_times_out():
    settings = StimulatorSettings(max_ma=2, ramp_up=4, ramp_down=2, max_on=6, rest=3)
    stimulator, amplitudes = Stimulator(settings, timeout_s=1.5), []
    for t in range(15):
        if t <= 10:
            stimulator.command(t, True)
        amplitudes.append(stimulator.step(t, 1.0))
    assert amplitudes == [0.5, 1, 1.5, 2, 2, 2, 1, 0, 0, 0.5, 1, 1.5, 0.5, 0, 0]


def test_the_artefact_is_a_line_with_weak_aliases():
    artefact = Artefact(StimulatorSettings(artefact_uv_per_ma=10, alias_db=40), 422.0, np.ones((1, 1)))
    signal_uv = np.hstack([artefact.added_to(np.zeros((1, 422)), t, 2.0) for t in range(2)])[0]
    peak_uv = np.sqrt(2 * periodogram(signal_uv, 422, scaling="spectrum")[1][::2])
    assert peak_uv[[130, 422 - 260, 422 - 390]] == pytest.approx([20, 0.1, 0.2 / 3])


@pytest.mark.parametrize("duty", [0, 0.013, 0.4, 1])
def test_the_timer_has_the_duty_cycle_asked_for(duty):
    settings = StimulatorSettings(relief=0.5, relief_time=1, ramp_up=1, ramp_down=1)
    none, constant, timer = control_arms(lambda t: 1.0, settings, 5003, 1.0, duty)
    assert (none.duty_cycle, constant.duty_cycle, timer.duty_cycle) == pytest.approx((0, 1, duty), abs=1e-3)
    assert (none.mean_pain, constant.mean_pain, timer.mean_pain) == pytest.approx((1, 0.5, 1 - duty / 2), abs=2e-3)
