"""One bin of the paper's detector in integers."""

import numpy as np

from edge.arrays import Ints
from edge.onset.step import ARTEFACT, CLEAN, CLIP_Z, EXCURSION_Z, LEVEL_CLIP, PRIOR_BINS, SD_RANGE, SETTLING, Excursions
from edge.stages._quality import FLAT, RAILED
from firmware_params.onset.arithmetic import (
    ONE_Q24,
    SD_PER_MEAN_Q24,
    Scored,
    divide,
    rounded,
    saturate,
    trips,
    weight_q24,
)
from firmware_params.onset.params import AMPLITUDES, LIMIT, OnsetParams


def biquad(section_q30: list[int], state: list[int], samples: list[int]) -> list[int]:
    """Direct form I. What rounding drops is carried to the next sample, so that no error builds up at 0 Hz."""
    b0, b1, b2, a1, a2 = section_q30
    x1, x2, y1, y2, carry = state
    filtered = []
    for x in samples:
        y, carry = divmod(b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2 + carry, 2**30)
        x1, x2, y1, y2 = x, x1, y if -LIMIT <= y <= LIMIT else saturate(y), y1
        filtered.append(y1)
    state[:] = x1, x2, y1, y2, carry
    return filtered


class PaperBins:
    def __init__(self, params: OnsetParams) -> None:
        self.params = params
        self._n_levels = self._n_scored = 0
        self._levels_q8 = [level << 8 for level, *_ in params.gauges]
        self._center_q24, self._sd_q24 = params.center_q16 << 8, ONE_Q24
        self._excursions = Excursions(params.skip_bins)
        self.restart()

    def restart(self) -> None:
        self._offsets: list[int] = []
        self._filters = [[[0] * 5 for _ in self.params.sections_q30] for _ in range(self.params.n_channels)]
        self._previous_q16 = self._latent_q16 = self._hold = 0

    def score(self, counts: Ints) -> Scored:
        params, settling = self.params, not self._offsets
        band, measures = self._filter(counts)
        evidence_q16 = self._evidence(band)
        if settling or self._gate(measures):
            self._latent_q16 = rounded(params.transition_q30 * self._latent_q16, 30)
            return SETTLING if settling else ARTEFACT, 0, 0
        self._latent_q16 = saturate(rounded(params.decay_q30 * self._latent_q16, 30) + evidence_q16 - params.bias_q16)
        distance_q24 = (self._latent_q16 << 8) - self._center_q24
        z = divide(distance_q24 << 16, self._sd_q24)
        margin = divide((abs(distance_q24) - (params.interval_q16 << 8)) << 16, self._sd_q24)
        if self._excursions.is_quiet(abs(z) > EXCURSION_Z * 2**16):
            self._adapt(distance_q24)
        return CLEAN, z, margin

    def fault(self, counts: Ints) -> str | None:
        for low, high in zip(counts.min(axis=1).tolist(), counts.max(axis=1).tolist(), strict=True):
            if max(-low, high) >= self.params.rail_counts:
                return RAILED
            if high - low <= self.params.flat_counts:
                return FLAT
        return None

    def _mean(self, total: int) -> int:
        return rounded(total * self.params.reciprocal_q31, 31)

    def _filter(self, counts: Ints) -> tuple[Ints, list[int]]:
        """The band-passed bin, and each channel's peak and muscle activity in turn."""
        steps, band, measures = (counts << self.params.input_shift).tolist(), [], []
        *sections, muscle_section = self.params.sections_q30
        if not self._offsets:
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
        sources = [[saturate(rounded(total, params.weight_shift)) for total in row] for row in sums]
        if amplitude == "rectified":
            sizes = [self._mean(sum(map(abs, row))) for row in sources]
            return saturate(sum(sign * size for sign, size in zip(params.signs, sizes, strict=True)))
        value, previous = sources[0][0], self._previous_q16
        self._previous_q16 = value
        return saturate(value - previous) if amplitude == "change" else value

    def _gate(self, measures: list[int]) -> bool:
        params, rate_q24 = self.params, weight_q24(PRIOR_BINS + self._n_levels, self.params)
        self._hold, self._n_levels = max(self._hold - 1, 0), self._n_levels + 1
        for index, (measure, gauge) in enumerate(zip(measures, params.gauges, strict=True)):
            level_q8 = self._levels_q8[index]
            if trips(gauge, measure, level_q8):
                self._hold = params.hold_bins + 1
            level_q8 += rounded(rate_q24 * (min(measure << 8, int(LEVEL_CLIP) * level_q8) - level_q8), 24)
            self._levels_q8[index] = max(level_q8, params.min_level_q8)
        return self._hold > 0

    def _adapt(self, distance_q24: int) -> None:
        rate_q24, reach = weight_q24(PRIOR_BINS + self._n_scored, self.params), int(CLIP_Z) * self._sd_q24
        clipped = max(-reach, min(distance_q24, reach))
        self._center_q24 += rounded(rate_q24 * clipped, 24)
        size = rounded(abs(clipped) * SD_PER_MEAN_Q24, 24)
        sd_q24 = self._sd_q24 + rounded(rate_q24 * (size - self._sd_q24), 24)
        self._sd_q24 = max(ONE_Q24 // int(SD_RANGE), min(sd_q24, ONE_Q24 * int(SD_RANGE)))
        self._n_scored += 1
