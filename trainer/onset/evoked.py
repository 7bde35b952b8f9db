"""Average evoked potentials and their peaks. These describe the recording; no decision rests on them."""

from typing import Any

import numpy as np
from scipy import signal

from edge.arrays import Floats
from edge.onset.model import BinFrontEnd
from edge.onset.montage import find
from trainer.onset.options import Window
from trainer.onset.session import Session
from trainer.onset.trials import Trial

SHOWN_S = (-0.4, 0.9)
N2_S, P2_UNTIL_S = (0.15, 0.35), 0.55
_LOW_PASS_HZ = 30.0


def average(session: Session, trials: list[Trial], window: Window) -> Floats | None:
    """(channels, samples): low-passed without delay, less the mean before the stimulus."""
    cuts = [cut for trial in trials if (cut := session.cut(trial, window)) is not None]
    if not cuts:
        return None
    smooth = signal.sosfiltfilt(signal.butter(4, _LOW_PASS_HZ, fs=session.sfreq, output="sos"), np.mean(cuts, axis=0))
    return smooth - smooth[:, : max(1, round(-window[0] * session.sfreq))].mean(axis=1, keepdims=True)


def n2_p2(wave_uv: Floats, times_s: Floats) -> tuple[int, int]:
    """The samples of the lowest point in 150-350 ms, and of the highest from there to 550 ms."""
    n2 = int(np.where((times_s >= N2_S[0]) & (times_s <= N2_S[1]), wave_uv, np.inf).argmin())
    return n2, int(np.where((times_s >= times_s[n2]) & (times_s <= P2_UNTIL_S), wave_uv, -np.inf).argmax())


def describe(session: Session, front_end: BinFrontEnd, classes: dict[str, list[Trial]]) -> dict[str, Any] | None:
    """Each class's average at Cz (or the first channel read), and the peaks of the first class."""
    everyone = [trial for trials in classes.values() for trial in trials]
    if not everyone:
        return None
    lead_s = max(trial.onset for trial in everyone) / session.sfreq
    tail_s = max(session.segments[trial.segment].shape[1] - trial.onset - 1 for trial in everyone) / session.sfreq
    window = (max(SHOWN_S[0], -lead_s), min(SHOWN_S[1], tail_s))
    if window[1] < 0.5:
        return None
    waves = {name: wave for name, trials in classes.items() if (wave := average(session, trials, window)) is not None}
    if not waves:
        return None
    channel = find("Cz", session.brain) or front_end.channels[0]
    first, [row] = next(iter(waves.values())), session.rows([channel])
    times_s = (round(window[0] * session.sfreq) + np.arange(first.shape[1])) / session.sfreq
    times_ms, (n2, p2) = np.round(1000 * times_s, 1), n2_p2(first[row], times_s)
    sources = np.array(front_end.spatial) @ first[session.rows(front_end.channels)]
    peaks = np.abs(sources * ((times_s >= 0.1) & (times_s <= P2_UNTIL_S))).argmax(axis=1)
    step = max(1, int(session.sfreq // 125))
    return {
        "channel": channel,
        "n2_ms": float(times_ms[n2]),
        "p2_ms": float(times_ms[p2]),
        "n2_uv": round(float(first[row, n2]), 2),
        "p2_uv": round(float(first[row, p2]), 2),
        "source_peak_ms": dict(zip(front_end.sources, times_ms[peaks].tolist(), strict=True)),
        "times_ms": times_ms[::step].tolist(),
        "waves_uv": {name: wave[row, ::step].round(2).tolist() for name, wave in waves.items()},
    }
