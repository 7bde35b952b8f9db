"""Simulated EEG with evoked responses, real waves to add to real rest, and onset detectors trained on either."""

from pathlib import Path

import numpy as np
from scipy import signal as dsp

from edge.bundle import write_bundle
from edge.onset.model import OnsetManifest
from edge.onset.montage import find
from hil_sim.lfp import synthesise
from hil_sim.onset.eeg import evoked_wave
from trainer.onset.fit import fit
from trainer.onset.graph import onset_graph
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import from_recordings
from trainer.readers import read_recording
from trainer.recording import Event, Recording

STORED = Path(__file__).parent / "fixtures" / "onset" / "bundle_v1"
STORED_LIVE = STORED.with_name("live_v1")
REST_SFREQ = 125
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


def real_ecg(data, peak_uv=83.0):
    """A minute of an ECG lead at the rate of rest. The default size is that at Cz under a poor reference."""
    lead = read_recording(data / "formats/eegmat_Subject31_1.edf", auxiliary=True)
    [ecg] = lead.pick([name for name in lead.channels if "ECG" in name]).data_uv[:, :30_000]
    ecg = dsp.resample_poly(ecg - np.median(ecg), REST_SFREQ, 500)
    return ecg * peak_uv / np.percentile(np.abs(ecg), 99.7)


def real_blink(data, channels):
    """(channels, a second at the rate of rest): the average blink in EEGLAB's sample, at the nearest electrodes."""
    source = read_recording(data / "erp_eeglab/eeglab_data.set")
    nearest = {"Fp1": "FPz", "Fp2": "FPz", "F7": "FC5", "F8": "FC6", "T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    rows = [source.channels.index(find(nearest.get(name, name), source.channels)) for name in ("FPz", *channels)]
    forehead, *others = source.data_uv[rows]
    peaks = dsp.find_peaks(forehead[40:-REST_SFREQ] - np.median(forehead), height=150, distance=64)[0]
    mean_uv = np.mean([np.array(others)[:, peak : peak + REST_SFREQ] for peak in peaks], axis=0)
    return (mean_uv - mean_uv[:, :10].mean(axis=1, keepdims=True)) * dsp.windows.tukey(REST_SFREQ, 0.3)


def real_response(session, channels):
    """(channels, a second at the rate of rest): the average response in a session of letswave's laser epochs."""
    mean_uv = np.mean(session.segments, axis=0)[session.rows([find(name, session.channels) for name in channels])]
    mean_uv = mean_uv[:, 500:1500] - mean_uv[:, :500].mean(axis=1, keepdims=True)
    return dsp.resample_poly(mean_uv * dsp.windows.tukey(1000, 0.2), REST_SFREQ, 1000, axis=1)
