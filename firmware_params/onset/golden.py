"""The made-up signal of `c/onset_self_test.c`, and what the reference decides on it."""

import numpy as np

from edge.arrays import Ints
from firmware_params.onset.params import OnsetParams
from firmware_params.onset.reference import OnsetDecision, OnsetReference

N_BINS = 48
_RESPONSE, _FULL_SCALE, _OUT_OF_RANGE, _FLAT, _HOLE = 20, 30, 36, 39, 42
_MASK = 2**32 - 1


def noise_counts(params: OnsetParams) -> int:
    """The size of the noise: about that of the quietest channel in training, so that the gate stays open."""
    peak = min(level for level, *_ in params.gauges[::2]) >> params.input_shift
    return max(1, min(peak // 4, params.rail_counts // 64))


def _golden_bin(params: OnsetParams, index: int) -> Ints:
    channel, sample = np.indices((params.n_channels, params.bin_samples), dtype=np.int64)
    position = ((index * params.bin_samples + sample) * params.n_channels + channel + 1).astype(np.uint64)
    mixed = position * 0x9E3779B1 & _MASK
    noise = ((mixed ^ mixed >> 15) * 0x85EBCA6B & _MASK).astype(np.int64) >> 24
    if index == _FULL_SCALE:
        return (params.rail_counts - 1 - noise) * np.where(sample & 2, 1, -1)
    if index == _OUT_OF_RANGE:
        return np.where(sample & 1, 2**31 - 1, -(2**31))
    size = noise_counts(params)
    counts = (noise * size >> 7) + np.where(channel & 1, -1, 1) * (params.rail_counts // 4)
    if index == _FLAT:
        counts[-1] = 0
    return counts + 8 * size * (index == _RESPONSE)


def golden_decisions(params: OnsetParams) -> list[OnsetDecision]:
    reference, decisions = OnsetReference(params), []
    for index in range(N_BINS):
        counts = _golden_bin(params, index)
        decisions += reference.skip(1) + reference.push(counts[:, 1:]) if index == _HOLE else reference.push(counts)
    return decisions
