"""The detector's causal filters, as second-order sections and as matrices that filter a whole bin."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edge.arrays import Floats
from edge.onset.model import bin_samples, live_bin_samples

HIGH_PASS_HZ, LOW_PASS_HZ, MUSCLE_HZ = 1.0, 100.0, 30.0
MAINS_HZ = (50.0, 60.0)
NOTCH_WIDTH_HZ = 10.0  # wide, so that it settles within one bin


def _butterworth(cutoff_hz: float, sfreq: float, high: bool) -> list[float]:
    k = math.tan(math.pi * cutoff_hz / sfreq)
    numerator = [1, -2, 1] if high else [k * k, 2 * k * k, k * k]
    a0 = 1 + math.sqrt(2) * k + k * k
    return [value / a0 for value in (*numerator, a0, 2 * (k * k - 1), 1 - math.sqrt(2) * k + k * k)]


def _notch(center_hz: float, sfreq: float) -> list[float]:
    gain = 1 / (1 + math.tan(math.pi * NOTCH_WIDTH_HZ / sfreq))
    middle = -2 * gain * math.cos(2 * math.pi * center_hz / sfreq)
    return [gain, middle, gain, 1, middle, 2 * gain - 1]


def band_sections(sfreq: float) -> Floats:
    """1-100 Hz without mains, in SciPy's `sos` layout. Whatever the rate cannot carry is left out.

    The high-pass is of first order: a steeper one rings for longer than an epoch's baseline lasts.
    """
    k = math.tan(math.pi * HIGH_PASS_HZ / sfreq)
    sections = [[1 / (1 + k), -1 / (1 + k), 0, 1, (k - 1) / (1 + k), 0]]
    if 0.45 * sfreq > LOW_PASS_HZ:
        sections.append(_butterworth(LOW_PASS_HZ, sfreq, high=False))
    return np.array(sections + [_notch(hz, sfreq) for hz in MAINS_HZ if hz < 0.49 * sfreq])


def muscle_section(sfreq: float) -> Floats:
    """What the gate applies to the band-passed signal to find muscle activity."""
    return np.array(_butterworth(MUSCLE_HZ, sfreq, high=True))


def live_window(sfreq: float) -> Floats:
    """(2, samples): the weights of the older bin and of the newer. They sum to 1, and cancel 50 and 60 Hz."""
    n_taps = 2 * live_bin_samples(sfreq)
    times_s = (np.arange(n_taps) - (n_taps - 1) / 2) / sfreq
    triangle = n_taps / 2 - np.abs(times_s) * sfreq
    # The window is symmetric, so its gain at a frequency is its product with a cosine.
    cosines = np.cos(2 * np.pi * np.outer([0, *(hz for hz in MAINS_HZ if hz < 0.49 * sfreq)], times_s))
    window = triangle / triangle.sum()
    window += np.linalg.lstsq(cosines, np.eye(len(cosines))[0] - cosines @ window, rcond=None)[0]
    return window.reshape(2, -1)


def live_pole(sfreq: float) -> float:
    """Of the live detector's high-pass, which runs on bins: y = pole * y + the change of x."""
    return math.exp(-2 * math.pi * HIGH_PASS_HZ * live_bin_samples(sfreq) / sfreq)


@dataclass(frozen=True)
class BinFilters:
    """Each maps a channel's [bin, state] row to its band-passed bin, its muscle bin or its next state.

    The next state expects the next bin less this one's last sample. The high-pass makes that exact, and it keeps
    an electrode's drift out of the arithmetic, where it would use up float32's digits.
    """

    band: Floats
    muscle: Floats
    state: Floats

    @property
    def n_states(self) -> int:
        return self.state.shape[1]


@lru_cache(maxsize=8)
def bin_filters(sfreq: float) -> BinFilters:
    """Unroll the sections over one bin, by running them on every unit input and unit state at once."""
    sections = np.vstack([band_sections(sfreq), muscle_section(sfreq)])
    n_samples = bin_samples(sfreq)
    basis = np.eye(n_samples + 2 * len(sections))
    state = basis[n_samples:].copy()
    outputs = np.zeros((len(sections), len(basis), n_samples))
    for sample in range(n_samples):
        value = basis[sample]
        for index, (b0, b1, b2, _, a1, a2) in enumerate(sections):
            out = b0 * value + state[2 * index]
            state[2 * index] = b1 * value - a1 * out + state[2 * index + 1]
            state[2 * index + 1] = b2 * value - a2 * out
            outputs[index, :, sample] = value = out
    state[0] += sections[0, 0] * basis[n_samples - 1]
    return BinFilters(outputs[-2].copy(), outputs[-1].copy(), state.T)
