"""A simulated flare of pain, as a file for BrainFlow's playback board."""

from pathlib import Path

import numpy as np

from edge.arrays import Floats
from hil_sim.lfp import synthesise
from hil_sim.patient import SFREQ, PatientOptions, pain_log_gain

STAGES = ((-1.5, 60), (1.5, 60), (-1.5, 60))  # pain in standard deviations, and seconds
_CYTON_ROWS, _CYTON_TIMESTAMP_ROW = 24, 22


def flare(options: PatientOptions) -> Floats:
    """Signal that training has not seen, in microvolts (channels, samples): low pain, high, and low again."""
    rng = np.random.default_rng([options.seed, 2])
    return np.hstack(
        [
            synthesise(rng, pain_log_gain(np.array(pain), options.effect), round(seconds * SFREQ), SFREQ)
            for pain, seconds in STAGES
        ]
    )


def write_playback(path: Path, signal_uv: Floats, samples_per_s: float) -> None:
    """Up to eight channels in a Cyton's layout. BrainFlow paces it by the timestamps, so it can be played fast."""
    n_channels, n_samples = signal_uv.shape
    rows = np.zeros((_CYTON_ROWS, n_samples))
    rows[0] = np.arange(n_samples) % 256
    rows[1 : 1 + n_channels] = signal_uv
    rows[_CYTON_TIMESTAMP_ROW] = np.arange(n_samples) / samples_per_s
    np.savetxt(path, rows.T, fmt="%.12g", delimiter="\t")
