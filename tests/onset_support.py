"""Simulated EEG with evoked responses, and onset detectors trained on it."""

from pathlib import Path

import numpy as np

from edge.bundle import write_bundle
from edge.onset.model import OnsetManifest
from hil_sim.lfp import synthesise
from hil_sim.onset.eeg import evoked_wave
from trainer.onset.fit import fit
from trainer.onset.graph import onset_graph
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import from_recordings
from trainer.recording import Event, Recording

STORED = Path(__file__).parent / "fixtures" / "onset" / "bundle_v1"
CHANNELS = ("Cz", "C3", "C4", "Fz", "Pz", "Fp1")
PATTERN = np.array([1, 0.6, 0.6, 0.7, 0.6, 0])


def recording(heights_uv=(60,) * 8, sfreq=250.0, seed=0, labels=None, every_s=4.0):
    """A stimulus every few seconds from 6 s on, each with a response of its own height."""
    rng, n_samples = np.random.default_rng(seed), round((6 + every_s * len(heights_uv)) * sfreq)
    noise = synthesise(rng, np.zeros((len(CHANNELS) + 1, 6)), n_samples, sfreq)
    signal, wave, events = 0.25 * (noise[1:] + noise[0]), evoked_wave(sfreq), []
    for number, height_uv in enumerate(heights_uv):
        start = round((6 + every_s * number + rng.uniform(0, 0.1)) * sfreq)
        signal[:, start : start + len(wave)] += height_uv * np.outer(PATTERN, wave)
        events.append(Event(start / sfreq, labels[number] if labels else "laser"))
    return Recording(signal, sfreq, CHANNELS, "simulated", events=tuple(events), simulated=True)


def session_of(*recordings, **options):
    return from_recordings(recordings, TrialOptions(**options), "simulated")


def fitted(session, space=None, **options):
    return fit([session], TrialOptions(), SpaceOptions(**space or {}), DetectorOptions(**options))[0]


def live(session, train_trials=None, false_alarms=1, **options):
    return fitted(session, {"train_trials": train_trials}, false_alarms=false_alarms, **options)


def write_detector(detector, out):
    """A bundle with no evaluation or page, which is much quicker to make."""
    manifest = OnsetManifest(detector=detector, simulated=True)
    return write_bundle(out, manifest, {"onset.onnx": onset_graph(detector)})


def scores(decisions):
    return np.array([np.nan if each.score is None else each.score for each in decisions])
