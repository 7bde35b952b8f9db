"""What a channel costs in the C on a Cortex-M4, with no compiler: a formula fitted to the emulator's counts."""

import math
from typing import NamedTuple

from edge.features._bandpower import band_bins
from edge.features._front_end import FrontEnd

# Instructions, built by Clang -O2.
_A_SAMPLE, _A_GATED_SAMPLE, _A_BUTTERFLY, _A_BIN, _A_BAND, _A_RING_VALUE, _A_LAG_WEIGHT = 13, 6, 50, 19, 240, 4, 30


class ChannelCost(NamedTuple):
    instructions_per_second: int
    ram_bytes: int


def channel_cost(front_end: FrontEnd, gated: bool = True) -> ChannelCost:
    """What one more channel adds, with a weight for each of its bands. The instructions are an estimate."""
    n_samples, n_bands, n_fft = front_end.frame_samples, len(front_end.bands), front_end.n_fft
    n_ring_values = front_end.window_frames * (n_bands + gated)
    n_butterflies = n_fft / 8 * (math.ceil(math.log2(n_fft / 8) / 2) + 0.5)  # the last stage takes half as long
    a_frame = (
        n_samples * (_A_SAMPLE + gated * _A_GATED_SAMPLE)
        + n_butterflies * _A_BUTTERFLY
        + int(band_bins(front_end, n_fft).sum()) * _A_BIN
        + (n_bands + 3 * gated) * _A_BAND
        + n_ring_values * (_A_RING_VALUE + (front_end.summary == "sequence") * _A_LAG_WEIGHT)
    )
    return ChannelCost(round(a_frame * front_end.sfreq / n_samples), 4 * n_samples + 2 * n_ring_values)
