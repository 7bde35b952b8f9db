"""The onset detector in Python's unbounded integers. The C must give exactly this, which shows that it never wraps."""

from typing import NamedTuple

import numpy as np

from edge.arrays import Ints
from edge.decision import LOST_PACKETS, NO_DATA, RECOVERING, WARMING_UP
from edge.onset.decoder import ARTEFACT_REASON
from edge.onset.step import CLIP_Z, CLIPPED_MEAN, EXCURSION_Z, LEVEL_CLIP, PRIOR_BINS, SD_RANGE, Excursions
from edge.quality import FLAT, NON_FINITE, RAILED
from firmware_params.onset.params import AMPLITUDES, LIMIT, OnsetParams

REASONS = (None, WARMING_UP, RECOVERING, LOST_PACKETS, NO_DATA, NON_FINITE, RAILED, FLAT, ARTEFACT_REASON)
"""Indexed by C's `pe_onset_reason`."""

_ONE_Q24 = 2**24


class OnsetDecision(NamedTuple):
    """C's `pe_onset_decision`: Z and its margin with 16 fractional bits, 1 at an onset, and an index of `REASONS`."""

    score: int
    margin: int
    state: int
    reason: int


def _saturate(value: int) -> int:
    return max(-LIMIT, min(value, LIMIT))


def _round(value: int, shift: int) -> int:
    return (value + (1 << shift - 1)) >> shift


def _divide(numerator: int, denominator: int) -> int:
    return _saturate(abs(numerator) // denominator * (-1 if numerator < 0 else 1))


def biquad(section_q30: list[int], state: list[int], samples: list[int]) -> list[int]:
    """Direct form I. What rounding drops is carried to the next sample, so that no error builds up at 0 Hz."""
    b0, b1, b2, a1, a2 = section_q30
    x1, x2, y1, y2, carry = state
    filtered = []
    for x in samples:
        y, carry = divmod(b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2 + carry, 2**30)
        x1, x2, y1, y2 = x, x1, y if -LIMIT <= y <= LIMIT else _saturate(y), y1
        filtered.append(y1)
    state[:] = x1, x2, y1, y2, carry
    return filtered


class OnsetReference:
    """Its methods mirror those of `c/pe_onset.h`, but take many samples at a time."""

    def __init__(self, params: OnsetParams) -> None:
        self.params = params
        self._bin = np.zeros((params.n_channels, params.bin_samples), dtype=np.int64)
        self._filled = self._n_levels = self._n_scored = self._refractory = 0
        self._gap: str | None = None
        self._levels_q8 = [level << 8 for level, *_ in params.gauges]
        self._center_q24, self._sd_q24 = params.center_q16 << 8, _ONE_Q24
        self._excursions = Excursions(params.skip_bins)
        self._restart(WARMING_UP)

    def push(self, counts: Ints) -> list[OnsetDecision]:
        """Take converter counts (channels, samples)."""
        return self._take(counts, None)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[OnsetDecision]:
        return self._take(np.broadcast_to(0, (len(self._bin), n_samples)), reason)

    def _restart(self, reason: str) -> None:
        self._settling: str | None = reason
        self._offsets: list[int] = []
        self._filters = [[[0] * 5 for _ in self.params.sections_q30] for _ in self._bin]
        self._previous_q16 = self._latent_q16 = self._hold = 0

    def _take(self, counts: Ints, gap: str | None) -> list[OnsetDecision]:
        decisions, size = [], self.params.bin_samples
        while take := min(counts.shape[1], size - self._filled):
            self._bin[:, self._filled : self._filled + take], counts = counts[:, :take], counts[:, take:]
            self._filled, self._gap = self._filled + take, gap or self._gap
            if self._filled == size:
                decisions.append(self._decide())
                self._filled, self._gap = 0, None
        return decisions

    def _fault(self) -> str | None:
        for low, high in zip(self._bin.min(axis=1).tolist(), self._bin.max(axis=1).tolist(), strict=True):
            if max(-low, high) >= self.params.rail_counts:
                return RAILED
            if high - low <= self.params.flat_counts:
                return FLAT
        return None

    def _decide(self) -> OnsetDecision:
        params = self.params
        ready, self._refractory = not self._refractory, max(self._refractory - 1, 0)
        if fault := self._gap or self._fault():
            self._restart(RECOVERING)
            return OnsetDecision(0, 0, 0, REASONS.index(fault))
        band, measures = self._filter()
        evidence_q16 = self._evidence(band)
        reason, self._settling = self._settling or self._gate(measures), None
        if reason:
            self._latent_q16 = _round(params.transition_q30 * self._latent_q16, 30)
            return OnsetDecision(0, 0, 0, REASONS.index(reason))
        self._latent_q16 = _saturate(_round(params.decay_q30 * self._latent_q16, 30) + evidence_q16 - params.bias_q16)
        distance_q24 = (self._latent_q16 << 8) - self._center_q24
        z = _divide(distance_q24 << 16, self._sd_q24)
        margin = _divide((abs(distance_q24) - (params.interval_q16 << 8)) << 16, self._sd_q24)
        if onset := ready and margin > params.threshold_q16:
            self._refractory = params.refractory_bins
        if self._excursions.is_quiet(abs(z) > EXCURSION_Z * 2**16):
            self._adapt(distance_q24)
        return OnsetDecision(z, margin, int(onset), 0)

    def _mean(self, total: int) -> int:
        return _round(total * self.params.reciprocal_q31, 31)

    def _rate_q24(self, n_seen: int) -> int:
        return _ONE_Q24 // min(PRIOR_BINS + n_seen, self.params.memory_bins)

    def _filter(self) -> tuple[Ints, list[int]]:
        """The band-passed bin, and each channel's peak and muscle activity in turn."""
        steps, band, measures = (self._bin << self.params.input_shift).tolist(), [], []
        *sections, muscle_section = self.params.sections_q30
        if self._settling:
            self._offsets = [self._mean(sum(samples)) for samples in steps]
        for samples, offset, (*states, muscle_state) in zip(steps, self._offsets, self._filters, strict=True):
            samples = [sample - offset for sample in samples]
            for section, state in zip(sections, states, strict=True):
                samples = biquad(section, state, samples)
            band.append(samples)
            muscle = biquad(muscle_section, muscle_state, samples)
            measures += [max(map(abs, samples)), self._mean(sum(map(abs, muscle)))]
        return np.array(band), measures

    def _evidence(self, band: Ints) -> int:
        params, amplitude = self.params, AMPLITUDES[self.params.amplitude]
        if amplitude != "rectified":
            band = np.array([[self._mean(total)] for total in band.sum(axis=1).tolist()])
        sums = (np.array(params.weights, dtype=object) @ band.astype(object)).tolist()
        sources = [[_saturate(_round(total, params.weight_shift)) for total in row] for row in sums]
        if amplitude == "rectified":
            sizes = [self._mean(sum(map(abs, row))) for row in sources]
            return _saturate(sum(sign * size for sign, size in zip(params.signs, sizes, strict=True)))
        value, previous = sources[0][0], self._previous_q16
        self._previous_q16 = value
        return _saturate(value - previous) if amplitude == "change" else value

    def _gate(self, measures: list[int]) -> str | None:
        params, rate_q24 = self.params, self._rate_q24(self._n_levels)
        self._hold, self._n_levels = max(self._hold - 1, 0), self._n_levels + 1
        for index, (measure, (_, floor, ceiling, ratio_q8)) in enumerate(zip(measures, params.gauges, strict=True)):
            level_q8 = self._levels_q8[index]
            if measure > ceiling or (measure > floor and measure << 16 > ratio_q8 * level_q8):
                self._hold = params.hold_bins + 1
            level_q8 += _round(rate_q24 * (min(measure << 8, int(LEVEL_CLIP) * level_q8) - level_q8), 24)
            self._levels_q8[index] = max(level_q8, params.min_level_q8)
        return ARTEFACT_REASON if self._hold else None

    def _adapt(self, distance_q24: int) -> None:
        rate_q24, reach = self._rate_q24(self._n_scored), int(CLIP_Z) * self._sd_q24
        clipped = max(-reach, min(distance_q24, reach))
        self._center_q24 += _round(rate_q24 * clipped, 24)
        size = _round(abs(clipped) * round(_ONE_Q24 / CLIPPED_MEAN), 24)
        sd_q24 = self._sd_q24 + _round(rate_q24 * (size - self._sd_q24), 24)
        self._sd_q24 = max(_ONE_Q24 // int(SD_RANGE), min(sd_q24, _ONE_Q24 * int(SD_RANGE)))
        self._n_scored += 1
