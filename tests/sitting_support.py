"""Simulated sittings of blocks, in which alpha power falls while the rating is high."""

from datetime import datetime

import edfio
import numpy as np
from scipy.signal import lfilter

from trainer.recording import Event, Recording

SFREQ = 100
CHANNELS = ("C3", "C4")
LABELS = ("rest=0", "cold=1")


def sitting(order, block_s=8, seed=0, gain=1.0, alpha_uv=(12, 3)):
    """`order` has each block's class, and `alpha_uv` the rhythm's amplitude in each class."""
    rng, n_samples = np.random.default_rng(seed), len(order) * block_s * SFREQ
    noise = lfilter([1], [1, -0.9], rng.normal(0, 4, (len(CHANNELS), n_samples)))
    alpha = np.repeat(np.take(alpha_uv, order), block_s * SFREQ) * np.sin(2 * np.pi * 10 * np.arange(n_samples) / SFREQ)
    events = (Event(block_s * at, ("rest", "cold")[kind], duration_s=block_s) for at, kind in enumerate(order))
    return Recording(gain * (noise + alpha), SFREQ, CHANNELS, "array", events=tuple(events), simulated=True)


def save(path, recording, start=datetime(2025, 1, 1, 9)):
    signals = [
        edfio.EdfSignal(row, recording.sfreq, label=name, physical_dimension="uV")
        for row, name in zip(recording.data_uv, recording.channels, strict=True)
    ]
    notes = [edfio.EdfAnnotation(event.onset_s, event.duration_s or None, event.label) for event in recording.events]
    path.parent.mkdir(parents=True, exist_ok=True)
    dated = edfio.Recording(startdate=start.date())
    edfio.Edf(signals, recording=dated, starttime=start.time(), annotations=notes).write(path)
    return path
