"""What a board's packets mean: signal, loss, silence or backlog. It has no I/O and no clock, so it can be simulated."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from edge.arrays import Floats
from edge.counters import Counter
from edge.decision import LOST_PACKETS, NO_DATA
from edge.stream import Signal, Silence

SILENT_AFTER_S = 0.5
LATE_AFTER_S = 1.0
STALLED_AFTER_S = 1.5  # between two polls
MAX_COUNTED_LOSS_S = 2.0  # a counter that restarts would otherwise look like a very long loss


class Watchdog:
    """`heard` is the time of the last new sample. A playback is not `live`, so nothing in it is late."""

    def __init__(self, sfreq: float, counter: Counter | None, now: float, live: bool = True) -> None:
        self._sfreq, self._counter, self._live = sfreq, counter, live
        self.heard, self._n_silent = now, 0
        self._polled, self._late_until = now, -math.inf
        self._last: Floats | None = None

    @property
    def is_silent(self) -> bool:
        return self._n_silent > 0

    def poll(self, packets: Floats, now: float) -> Iterator[Signal | Silence]:
        """Take what has arrived, which may be nothing: (1 + channels, samples), with the packet counter first."""
        if self._live and now - self._polled > STALLED_AFTER_S:
            # The driver may have stalled too, and then hands over the oldest of its backlog in small pieces.
            self._late_until = now + LATE_AFTER_S
            self.heard = self.heard if self.is_silent else now
        self._polled = now
        if packets.size and (fresh := self._without_repeats(packets)).size:
            if self.is_silent:
                self._last = None  # the silence has been reported already
            yield from self._pieces(fresh)
            self.heard, self._n_silent = now, 0
        if now - self.heard > SILENT_AFTER_S:
            due = int((now - self.heard) * self._sfreq)
            yield Silence(due - self._n_silent, NO_DATA)
            self._n_silent = due

    def _without_repeats(self, packets: Floats) -> Floats:
        """A sample with the counter and the values of the one before it was sent twice."""
        if self._counter is None or self._counter.samples > 1:
            return packets
        before = np.full(len(packets), np.nan) if self._last is None else self._last
        return packets[:, (np.diff(packets, prepend=before[:, None]) != 0).any(axis=0)]

    def _pieces(self, packets: Floats) -> Iterator[Signal | Silence]:
        lost = np.zeros(packets.shape[1], dtype=int)
        if self._counter:
            lost = self._counter.lost_before(packets[0], None if self._last is None else self._last[0])
        self._last = packets[:, -1]
        n_late = max(0, packets.shape[1] - round(LATE_AFTER_S * self._sfreq)) if self._live else 0
        if self._polled < self._late_until:
            n_late = packets.shape[1]
        edges = sorted({0, n_late, *np.flatnonzero(lost).tolist(), packets.shape[1]})
        for begin, end in pairwise(edges):
            if lost[begin]:
                yield Silence(min(int(lost[begin]), round(MAX_COUNTED_LOSS_S * self._sfreq)), LOST_PACKETS)
            yield Signal(packets[1:, begin:end], late=end <= n_late)
