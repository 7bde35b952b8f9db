import numpy as np
import pytest
from scipy.signal import periodogram, welch

from edge.features._bandpower import window_features
from edge.manifest import Manifest
from firmware_params.loss import training_rows
from hil_sim.lfp import background_psd
from hil_sim.loop.brain import Brain
from hil_sim.loop.pain import control_arms
from hil_sim.loop.stimulator import Artefact, Stimulator
from hil_sim.loop.subject import Region, subject_of
from hil_sim.loop.synth import Synth
from hil_sim.scenarios.schema import StimulatorSettings
from tests.firmware_support import brain, made_up, trained
from trainer.readers import read_recordings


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
