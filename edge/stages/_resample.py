"""Causal resampling, one frame at a time."""

import math

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError

PASSBAND_FRACTION = 0.45  # of the lower rate; the rest, up to Nyquist, is the filter's transition
_KAISER_BETA = 9.0  # about 90 dB
_KAISER_WIDTH = 5.8  # filter length times transition width, at that attenuation


def resampling_matrix(from_hz: float, to_hz: float, n_out: int, top_hz: float) -> Floats:
    """Maps the latest input samples to `n_out` samples at `to_hz`, unchanged up to `top_hz`: (n_in, n_out).

    It is a Kaiser-windowed sinc filter that reads no later sample, so the output lags by half its length.
    Having no state, it cannot depend on how the stream was cut into chunks.
    """
    if top_hz > PASSBAND_FRACTION * from_hz and from_hz < to_hz:
        raise InputError(
            f"The decoder reads up to {top_hz:g} Hz, which a signal at {from_hz:g} Hz does not carry. "
            f"Use a source of at least {math.ceil(top_hz / PASSBAND_FRACTION)} Hz, or train with lower --band edges."
        )
    lower_hz = min(from_hz, to_hz)
    transition_hz = lower_hz - 2 * min(top_hz, 0.49 * lower_hz)
    half_width = math.ceil(_KAISER_WIDTH * from_hz / transition_hz / 2)
    centres = half_width + np.arange(n_out) * from_hz / to_hz
    distance = np.arange(math.ceil(centres[-1]) + half_width + 1)[:, None] - centres
    inside = np.clip(1 - (distance / half_width) ** 2, 0, None)
    taps = np.sinc(distance * lower_hz / from_hz) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum(axis=0)  # exact at DC, or a large electrode offset would ripple into the bands
