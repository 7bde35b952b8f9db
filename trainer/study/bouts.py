"""Power within the clip: is the difference between high and low pain sustained, or does it come in bouts?"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.arrays import Bools, Floats
from edge.features._bandpower import POWER_FLOOR_UV2, last_window
from edge.features._front_end import FrontEnd
from edge.stages._quality import clean_frames
from trainer.chronic.problem import class_rule
from trainer.features.multitaper import band_means, multitaper_psd
from trainer.study.cases import Case
from trainer.study.models import Row

WINDOW_S = 0.5
STEP_S = 0.05


def spectrogram_samples(sfreq: float) -> tuple[int, int]:
    """The window and the step."""
    return round(WINDOW_S * sfreq), max(1, round(STEP_S * sfreq))


def band_spectrogram(signal_uv: Floats, front_end: FrontEnd) -> Floats:
    """Mean log10 multitaper density in each band of (channels, samples): (steps, channels * bands)."""
    length, step = spectrogram_samples(front_end.sfreq)
    n_fft = 1 << (length - 1).bit_length()
    means = band_means(front_end, n_fft)
    windows = sliding_window_view(signal_uv, length, axis=1)[:, ::step].swapaxes(0, 1)
    density = multitaper_psd(windows, front_end.sfreq, len(means), n_fft)
    return (np.log10(density + POWER_FLOOR_UV2) @ means).reshape(len(windows), -1)


def bout_figures(above: Bools, step_s: float) -> Row:
    """A bout is a run of steps in which the curve that should be higher is higher."""
    n_bouts = int(np.sum(np.diff(above, prepend=False) & above))
    return {
        "bouts_per_s": n_bouts / (len(above) * step_s),
        "mean_bout_s": above.sum() * step_s / n_bouts if n_bouts else np.nan,
        "share_of_time": above.mean(),
    }


def class_curves(case: Case) -> Floats:
    """The mean spectrogram of the low and of the high clips, over their clean frames: (2, steps, features)."""
    problem, front_end = case.problem, case.problem.front_end
    assert front_end is not None and problem.dataset.clips is not None
    columns = [front_end.frame_features.index(name) for name in problem.names]
    members = class_rule(problem.options).classes(problem.dataset.ratings) & problem.learnable
    curves = []
    for positions in map(np.flatnonzero, members):
        total, count = np.zeros(1), np.zeros(1)
        for position in positions:
            frames = last_window(problem.dataset.clips[position].load().on_time_axis(), front_end)
            signal_uv = np.full((len(front_end.channels), front_end.window_samples), np.nan)
            usable = np.where(clean_frames(frames, front_end.quality)[:, None, None], frames, np.nan)
            signal_uv[:, -len(frames) * front_end.frame_samples :] = np.hstack(list(usable))
            power = band_spectrogram(signal_uv, front_end)[:, columns]
            total, count = total + np.nan_to_num(power), count + np.isfinite(power)
        curves.append(total / np.where(count > 0, count, np.nan))
    return np.array(curves)


def bout_rows(case: Case, weights: Floats) -> tuple[list[Row], list[Row]]:
    """Each feature's bouts, in the direction of its mean weight, and the curves behind them."""
    assert case.problem.front_end is not None
    sfreq = case.problem.front_end.sfreq
    length, step = spectrogram_samples(sfreq)
    low, high = class_curves(case)
    known = ~np.isnan(high - low).any(axis=1)
    times_s, low, high = (np.flatnonzero(known) * step + length / 2) / sfreq, low[known], high[known]
    bouts, curves = [], []
    for i, (name, weight) in enumerate(zip(case.problem.names, weights.mean(axis=0), strict=True)):
        labels = case.labels | {"feature": name}
        bouts.append(labels | {"weight": weight} | bout_figures(weight * (high[:, i] - low[:, i]) > 0, step / sfreq))
        curves += [
            labels | {"time_s": round(t, 4), "low_pain": round(a, 5), "high_pain": round(b, 5)}
            for t, a, b in zip(times_s, low[:, i], high[:, i], strict=True)
        ]
    return bouts, curves
