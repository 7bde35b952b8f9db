"""Converter counts that push the integer kernels to their limits, and then through every quality fault."""

import numpy as np

from edge.arrays import Ints
from firmware_params.params import FirmwareParams

_ROUNDS = 2  # of every shape, once the window is full


def worst_case_counts(params: FirmwareParams, bits: int = 32) -> Ints:
    """(channels, samples), in whole frames. `bits` is the width of the widest value."""
    front_end, rng = params.front_end, np.random.default_rng(0)
    shapes = _usable_shapes(params, rng)
    n_frames, channels = front_end.window_frames + _ROUNDS * len(shapes), np.arange(len(front_end.channels))
    frames = [shapes[(frame + channels) % len(shapes)] for frame in range(n_frames)]
    for index, broken in enumerate(_unusable_shapes(params, rng, bits)):
        frame = shapes[(index + channels) % len(shapes)]
        frames.append(frame.copy())
        frame[index % len(frame)] = broken
        frames.append(frame)
    return np.hstack(frames)


def _usable_shapes(params: FirmwareParams, rng: np.random.Generator) -> Ints:
    """Square waves put the most power in one bin. Neighbouring samples differ, or they would count as clipped."""
    sample, peak = np.arange(params.front_end.frame_samples), params.quality.rail_counts - 1
    n_fft, runs = params.front_end.n_fft, params.bands.runs
    bins = (1, runs[0, 1], runs[len(runs) // 2, 1], runs[-1, 2] - 1, n_fft // 8, n_fft // 4, n_fft // 2)
    signs = [np.where(np.cos(2 * np.pi * k * sample / n_fft + 0.1) > 0, 1, -1) for k in bins]
    middle = len(sample) // 2
    signs += [np.where(sample == middle, 1, -1), np.where(sample < middle, 1, -1), rng.choice([-1, 1], len(sample))]
    faint = (params.quality.flat_counts + 1) * (sample % 2) + sample % 3 // 2
    return np.array(
        [
            *(sign * (peak - sample % 2) for sign in signs),
            np.linspace(-peak, peak, len(sample)).astype(np.int64),
            peak - faint,
            faint - peak,
        ]
    )


def _unusable_shapes(params: FirmwareParams, rng: np.random.Generator, bits: int) -> list[Ints]:
    sample, rail = np.arange(params.front_end.frame_samples), params.quality.rail_counts
    noise = rng.integers(-rail // 2, rail // 2 + 1, len(sample))
    return [
        np.where(sample % 2, 2 ** (bits - 1) - 1, -(2 ** (bits - 1))),
        np.where(sample == 3, rail, noise),
        np.where(sample == 3, -rail, noise),
        np.zeros_like(noise),
        np.where(sample <= params.quality.stuck_samples, 0, noise),
        np.clip(noise, -rail // 16, rail // 16),
    ]
