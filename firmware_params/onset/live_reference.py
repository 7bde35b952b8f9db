"""One bin of the live detector in integers. It follows `edge.onset.live`."""

from collections.abc import Sequence
from operator import mul

import numpy as np

from edge.arrays import Ints
from edge.onset.live import ECHO_BLOCKS, FLAT_BINS, PRIOR_BINS
from edge.onset.step import ARTEFACT, CLEAN, CLIP_Z, EXCURSION_Z, LEVEL_CLIP, SD_RANGE, SETTLING, Excursions
from edge.stages._quality import FLAT, RAILED
from firmware_params.onset.arithmetic import SD_PER_MEAN_Q24, Scored, divide, rounded, saturate, trips, weight_q24
from firmware_params.onset.params import MOST_LEVEL, LiveParams

_ONE_Q22 = 2**22


def _through(taps: Sequence[int], values: Sequence[int], shift: int) -> int:
    return saturate(rounded(sum(map(mul, taps, values)), shift))


def _followed_q22(sd_q22: int, value_q16: int, rate_q24: int) -> int:
    size = rounded(min(abs(value_q16) << 6, int(CLIP_Z) * sd_q22) * SD_PER_MEAN_Q24, 24)
    sd_q22 += rounded(rate_q24 * (size - sd_q22), 24)
    return max(_ONE_Q22 // int(SD_RANGE), min(sd_q22, _ONE_Q22 * int(SD_RANGE)))


class LiveBins:
    def __init__(self, params: LiveParams) -> None:
        self.params, self._window_q28 = params, np.array(params.window_q28, dtype=object)
        self._n_flat = np.zeros(params.n_channels, int)
        self._levels_q8 = [level << 8 for level, *_ in params.gauges]
        self._n_levels = self._n_scored = 0
        self._match_sd_q22 = self._white_sd_q22 = _ONE_Q22
        self._excursions = Excursions(params.skip_bins)
        self.restart()

    def restart(self) -> None:
        params = self.params
        self._carried, self._previous, self._values = ([0] * params.n_channels for _ in range(3))
        self._source, self._white = [0] * len(params.whitening_q24), [0] * params.spike_bins
        self._matches, self._echoes = [0] * len(params.template_q24), [0] * ECHO_BLOCKS
        self._age = self._hold = self._n_valid = 0

    def fault(self, counts: Ints) -> str | None:
        lows, highs = counts.min(axis=1), counts.max(axis=1)
        if max(-lows.min(), highs.max()) >= self.params.rail_counts:
            self._n_flat[:] = 0
            return RAILED
        self._n_flat = (self._n_flat + 1) * (highs - lows <= self.params.flat_counts)
        return FLAT if self._n_flat.max() >= FLAT_BINS else None

    def score(self, counts: Ints) -> Scored:
        params, n_taps = self.params, len(self._matches)
        self._age += 1
        self._high_pass(counts)
        if self._age > 2:
            self._gate()
        self._source = [_through(params.weights[0], self._values, params.weight_shift), *self._source[:-1]]
        self._white = [_through(params.whitening_q24, self._source, 24), *self._white[:-1]]
        self._matches = [_through(params.template_q24, self._white, 24), *self._matches[:-1]]
        if self._age % n_taps == 0:
            self._echoes = [0, *self._echoes[:-1]]
        if (settling := self._age <= n_taps + 1) or self._hold:
            self._n_valid = 0
            return SETTLING if settling else ARTEFACT, 0, 0
        z = divide(self._matches[0] << 16, self._scale_q16())
        self._n_valid, is_quiet = self._n_valid + 1, self._excursions.is_quiet(z > EXCURSION_Z * 2**16)
        if self._n_valid >= n_taps:
            self._echoes[0] = max(self._echoes[0], self._matches[-1])
            if is_quiet:
                rate_q24, self._n_scored = weight_q24(PRIOR_BINS + self._n_scored, params), self._n_scored + 1
                self._match_sd_q22 = _followed_q22(self._match_sd_q22, self._matches[-1], rate_q24)
                self._white_sd_q22 = _followed_q22(self._white_sd_q22, self._white[n_taps - 1], rate_q24)
        return CLEAN, z, z

    def _high_pass(self, counts: Ints) -> None:
        halves = counts.astype(object) @ self._window_q28 << self.params.input_shift >> 28
        for channel, (older, newer) in enumerate(halves.tolist()):
            smooth = self._carried[channel] + newer
            if self._age > 2:
                kept = rounded(self.params.pole_q30 * self._values[channel], 30)
                self._values[channel] = kept + smooth - self._previous[channel]
            self._carried[channel], self._previous[channel] = older, smooth

    def _gate(self) -> None:
        params, rate_q24 = self.params, weight_q24(PRIOR_BINS + self._n_levels, self.params)
        self._hold, self._n_levels = max(self._hold - 1, 0), self._n_levels + 1
        for channel, gauge in enumerate(params.gauges):
            size, level_q8 = abs(self._values[channel]), self._levels_q8[channel]
            if trips(gauge, size, level_q8):
                self._hold = params.hold_bins + 1
            step_q8 = min(min(size, MOST_LEVEL) << 8, int(LEVEL_CLIP) * level_q8) - level_q8
            self._levels_q8[channel] = max(level_q8 + rounded(rate_q24 * step_q8, 24), params.min_level_q8)

    def _scale_q16(self) -> int:
        spike, limit = max(map(abs, self._white)), rounded(self.params.spike_sds_q16 * self._white_sd_q22, 22)
        scale = rounded(self._match_sd_q22, 6)
        if spike > limit:
            scale = divide(scale * spike, limit)
        return max(scale, rounded(max(self._echoes) * self.params.per_echo_q16, 16))
