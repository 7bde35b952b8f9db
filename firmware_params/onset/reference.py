"""The onset detectors in Python's unbounded integers. The C must give exactly this, which shows that it never wraps."""

from typing import NamedTuple

import numpy as np

from edge.arrays import Ints
from edge.decision import LOST_PACKETS, NO_DATA, RECOVERING, WARMING_UP
from edge.onset.decoder import ARTEFACT_REASON
from edge.onset.step import CLEAN, SETTLING
from edge.stages._quality import FLAT, NON_FINITE, RAILED
from firmware_params.onset.live_reference import LiveBins
from firmware_params.onset.paper_reference import PaperBins
from firmware_params.onset.params import AnyParams, LiveParams
from firmware_params.reference.decoder import CORRUPT_CONSTANTS, CORRUPT_STATE

REASONS = (
    *(None, WARMING_UP, RECOVERING, LOST_PACKETS, NO_DATA, NON_FINITE, RAILED, FLAT, ARTEFACT_REASON),
    *(CORRUPT_CONSTANTS, CORRUPT_STATE),
)
"""Indexed by C's `pe_onset_reason`."""


class OnsetDecision(NamedTuple):
    """C's `pe_onset_decision`: Z and its margin with 16 fractional bits, 1 at an onset, and an index of `REASONS`."""

    score: int
    margin: int
    state: int
    reason: int


class OnsetReference:
    """Its methods mirror those of `c/pe_onset.h`, but take many samples at a time."""

    def __init__(self, params: AnyParams) -> None:
        self.params = params
        self._bins = LiveBins(params) if isinstance(params, LiveParams) else PaperBins(params)
        self._bin = np.zeros((params.n_channels, params.bin_samples), dtype=np.int64)
        self._filled = self._refractory = 0
        self._gap: str | None = None
        self._settling_reason = WARMING_UP

    def push(self, counts: Ints) -> list[OnsetDecision]:
        """Take converter counts (channels, samples)."""
        return self._take(counts, None)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[OnsetDecision]:
        return self._take(np.broadcast_to(0, (len(self._bin), n_samples)), reason)

    def _take(self, counts: Ints, gap: str | None) -> list[OnsetDecision]:
        decisions, size = [], self.params.bin_samples
        while take := min(counts.shape[1], size - self._filled):
            self._bin[:, self._filled : self._filled + take], counts = counts[:, :take], counts[:, take:]
            self._filled, self._gap = self._filled + take, gap or self._gap
            if self._filled == size:
                decisions.append(self._decide())
                self._filled, self._gap = 0, None
        return decisions

    def _decide(self) -> OnsetDecision:
        ready, self._refractory = not self._refractory, max(self._refractory - 1, 0)
        if fault := self._gap or self._bins.fault(self._bin):
            self._bins.restart()
            self._settling_reason = RECOVERING
            return OnsetDecision(0, 0, 0, REASONS.index(fault))
        status, z, margin = self._bins.score(self._bin)
        if status != CLEAN:
            return OnsetDecision(
                0, 0, 0, REASONS.index(self._settling_reason if status == SETTLING else ARTEFACT_REASON)
            )
        if onset := ready and margin > self.params.threshold_q16:
            self._refractory = self.params.refractory_bins
        return OnsetDecision(z, margin, int(onset), 0)
