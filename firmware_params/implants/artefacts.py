"""Where stimulation and the device's clock put lines in the spectrum."""

from collections.abc import Iterable

import numpy as np

from edge.arrays import Bools, Floats
from firmware_params.implants.program import Sensing

ALIASED_HARMONICS = 6  # at 130 Hz on a PC+S, the third and the sixth are the ones reported
GUARD_BINS = 2  # half of the Hann window's main lobe


def stimulation_lines_hz(stim_hz: float, sfreq: float) -> Floats:
    """Half the rate, every harmonic under Nyquist, and the aliases of the first few above it."""
    n_harmonics = max(ALIASED_HARMONICS, int(sfreq / 2 / max(stim_hz, 0.1)))
    lines = stim_hz * np.append(0.5, np.arange(1, n_harmonics + 1))
    return np.abs(lines - sfreq * np.round(lines / sfreq))


def bins_near(lines_hz: Iterable[float], sensing: Sensing) -> Bools:
    """Which bins of the FFT these lines leak into."""
    distance = np.arange(sensing.fft_size // 2)[:, None] - np.fromiter(lines_hz, float) / sensing.bin_hz
    return np.asarray((np.abs(distance) < GUARD_BINS).any(axis=1))
