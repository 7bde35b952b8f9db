"""The made-up signal of `c/onset_self_test.c`, and what the reference decides on it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np

from edge.arrays import Ints
from firmware_params.c_constants import mix
from firmware_params.onset.params import FULL_SCALE_COUNTS, LIMIT, AnyParams, LiveParams
from firmware_params.onset.reference import OnsetDecision, OnsetReference

N_BINS = 48
"""Steps of the signal. Each is one bin of the paper's detector, and four of the live one's."""
_RESPONSE, _FULL_SCALE, _OUT_OF_RANGE, _FLAT, _HOLE = 20, 30, 36, 39, 42
_MASK = 2**32 - 1
_TRIAL_LEVEL = 8192  # in steps, which makes the noise 256 counts


def step_bins(params: AnyParams) -> int:
    return 4 if isinstance(params, LiveParams) else 1


def noise_counts(params: AnyParams) -> int:
    """The size of the noise: about that of the quietest channel in training, so that the gate stays open."""
    peak = min(level for level, *_ in params.gauges[:: len(params.gauges) // params.n_channels]) >> params.input_shift
    return max(1, min(peak // 4, params.rail_counts // 64))


def trial_params(params: AnyParams) -> AnyParams:
    """A detector of the same shape that suits the made-up signal, so that every rule acts whatever the patient."""
    is_live = isinstance(params, LiveParams)
    # The noise gives the source an SD near 1 if the detector is live, and otherwise the state one near 4.
    weight = round((1 if is_live else 4) * 2**24 * math.sqrt(params.bin_samples / params.n_channels) / 1200)
    row = [weight * (-1) ** channel + channel for channel in range(params.n_channels)]
    shared: dict[str, Any] = {
        "rail_counts": FULL_SCALE_COUNTS,
        "flat_counts": 0,
        "input_shift": 3,
        "gauges": [[_TRIAL_LEVEL, 4000, LIMIT, 2 << 8]] * len(params.gauges),
        "min_level_q8": 1,
        "hold_bins": 1,
        "weight_shift": 8,
        "threshold_q16": 1 << 15,
        "refractory_bins": 2,
        "memory_bins": 20,
        "skip_bins": 2,
    }
    if isinstance(params, LiveParams):
        n_taps = len(params.template_q24)
        return replace(
            params,
            weights=[row],
            whitening_q24=[2**24 >> 2 * tap for tap in range(len(params.whitening_q24))],
            template_q24=[round(2**27 / math.sqrt(n_taps)) * (-1) ** (tap // 2) + tap for tap in range(n_taps)],
            spike_sds_q16=2 << 16,
            per_echo_q16=1 << 15,
            **shared,
        )
    return replace(
        params,
        weights=[row],
        signs=[1],
        bias_q16=1000,
        decay_q30=2**28,
        transition_q30=2**29,
        center_q16=5000,
        interval_q16=1 << 14,
        **shared,
    )


def _golden_bin(params: AnyParams, index: int) -> Ints:
    channel, sample = np.indices((params.n_channels, params.bin_samples), dtype=np.int64)
    position = ((index * params.bin_samples + sample) * params.n_channels + channel + 1).astype(np.uint64)
    mixed = position * 0x9E3779B1 & _MASK
    noise = ((mixed ^ mixed >> 15) * 0x85EBCA6B & _MASK).astype(np.int64) >> 24
    step = index // step_bins(params)
    if step == _FULL_SCALE:
        return (params.rail_counts - 1 - noise) * np.where(sample & 2, 1, -1)
    if step == _OUT_OF_RANGE:
        return np.where(sample & 1, 2**31 - 1, -(2**31))
    size = noise_counts(params)
    counts = (noise * size >> 7) + np.where(channel & 1, -1, 1) * (params.rail_counts // 4)
    if step == _FLAT or (step == _FLAT + 1 and step_bins(params) > 1):
        counts[-1] = 0
    return counts + 8 * size * (step == _RESPONSE)


def golden_decisions(params: AnyParams) -> list[OnsetDecision]:
    reference, decisions = OnsetReference(params), []
    for index in range(N_BINS * step_bins(params)):
        counts, has_hole = _golden_bin(params, index), index == _HOLE * step_bins(params)
        decisions += reference.skip(1) + reference.push(counts[:, 1:]) if has_hole else reference.push(counts)
    return decisions


def checksum(decisions: Iterable[OnsetDecision]) -> int:
    return reduce(mix, chain.from_iterable(decisions), 0)
