"""Classifies a board's packets as signal, loss, silence or backlog. It has no I/O and no clock, so it can be simulated.

Two clocks are compared. The packet counter gives each sample its index, modulo the counter's period. The host's clock
gives each arrival a time. Their offset, the host time of sample 0, is estimated by the minimum filter that NTP uses
for its offsets: delay is never negative, so the smallest of the recent offsets is the best.

    origin = min over recent arrivals of (arrival time - samples so far / sfreq)
    lag    = now - origin - samples so far / sfreq

A pause leaves a lag. If the lag then drains, it was a backlog. If it stays, it is a loss that the counter aliased.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from edge.arrays import Floats
from edge.decision import LOST_PACKETS, NO_DATA, STALE
from edge.sources._counters import Counter
from edge.sources._sequencer import Sequencer
from edge.sources._stream import Overdue, Piece, Signal, Silence

_BURST_S = 0.95  # healthy links deliver in bursts: 0.48 s apart on a Cyton's dongle, and up to 0.9 s are allowed for
SILENT_AFTER_S = 1.0  # the timeout, just above the longest healthy burst
LATE_AFTER_S = 1.25  # the deadline: such a burst, plus the 0.25 s that the sequencer may hold samples to reorder them
STALLED_AFTER_S = 1.5  # between two polls, three times the longest sleep: the host stalled, and not the board
MAX_COUNTED_LOSS_S = 2.0  # unless the clock agrees: a counter that restarts looks like a very long loss
PAUSE_S = 0.4  # below half the period of a one-byte counter at 250 Hz, so that no shorter pause can alias a loss
CATCH_UP_S = 1.0  # a lag that has not drained for longer than a burst never will
_MAX_LAG_S = 0.75  # tolerated as jitter; or half the counter's period if that is less, since whole periods alias
_FILTER_WINDOW_S = 3.0  # of the minimum filter: several bursts, yet short enough to track the skew between the clocks
_DRAIN_STEP_S = 0.1  # the least fall in the lag that counts as draining, and not as polling jitter
_WRITE_OFF_AFTER_S = 60.0  # no link buffers this much, so older overdue time is a loss
_WRITE_OFF_STEP_S = 10.0  # which is passed on in steps, so that the end of a long outage brings no burst of work


@dataclass(frozen=True)
class _Backlog:
    """The least lag since a pause, and when it was reached."""

    since: float
    lag_s: float


class Watchdog:
    """Samples that arrive after a pause are held until the lag has drained or is known to be a loss. Nothing tells
    where among them an aliased loss fell, so they are discarded with it.

    `heard` is the time of the last new sample. A playback is not `live`, so nothing in it is late. `first` is the
    count that the stream is known to begin with. A consumer that does not know `Overdue` leaves `overdue` off: it gets
    a `Silence` in its place, and what comes later for that time is dropped.
    """

    def __init__(
        self,
        sfreq: float,
        counter: Counter | None,
        now: float,
        live: bool = True,
        first: int | None = None,
        overdue: bool = False,
    ) -> None:
        self._sfreq = sfreq
        self._live = live
        self._tells_overdue = overdue
        self._sequencer = counter and Sequencer(counter, sfreq, first=first)
        self._tolerance_s = min(_MAX_LAG_S, counter.turn_samples / sfreq / 2) if counter else PAUSE_S
        self.heard = self._polled = now
        self._is_silent = False
        self.n_samples = 0
        """The stream's length so far, losses included."""
        self._n_sent = 0
        self._n_silenced = 0  # overdue samples that were announced as a silence, and are to be dropped if they come
        self._origins: deque[tuple[float, float]] = deque([(0.0, now)])  # stream time, and the origin that it implied
        self._pending: list[Floats | int] = []  # packets, and counts of lost samples
        self._n_ambiguous = 0  # how many of the pending parts an aliased loss may lie among
        self._backlog: _Backlog | None = None

    def poll(self, packets: Floats, now: float) -> Iterator[Piece]:
        """Take what has arrived, which may be nothing: (1 + channels, samples), with the packet counter first."""
        return self._for_consumer(self._poll(packets, now))

    def flush(self, now: float) -> Iterator[Piece]:
        """Wait no longer for what is missing, as at the end of a file."""
        self._flush_sequencer()
        if self._lag_s(self.heard) < _BURST_S:  # the end has cut a burst short
            self._backlog = None
        return self._for_consumer(self._release(now))

    @property
    def is_silent(self) -> bool:
        return self._is_silent

    @property
    def patience_s(self) -> float:
        """How long the next poll may wait. Samples that lie unread for longer would pass for a loss."""
        is_steady = self.n_samples and not (self._is_silent or self._backlog or self._n_held)
        return self._tolerance_s if is_steady else 0.0

    def _for_consumer(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Without `overdue`, turn overdue time into silence, and drop what later comes for that time."""
        if self._tells_overdue:
            yield from pieces
            return
        for piece in pieces:
            n_dropped = min(self._n_silenced, piece.n_samples)
            n_left = piece.n_samples - n_dropped
            self._n_silenced += n_left if isinstance(piece, Overdue) else -n_dropped
            if n_left and isinstance(piece, Signal):
                yield Signal(piece.data_uv[:, n_dropped:], piece.late)
            elif n_left and isinstance(piece, Silence | Overdue):
                yield Silence(n_left, piece.reason)

    def _poll(self, packets: Floats, now: float) -> Iterator[Piece]:
        has_stalled = now - self._polled > STALLED_AFTER_S
        self._polled = now
        before = self.n_samples, self._n_held
        if packets.size:
            self._enqueue(self._sequencer.take(packets) if self._sequencer else [packets], now)
        if before != (self.n_samples, self._n_held):
            yield from self._on_arrival(now, is_first=before == (0, 0) and not self._is_silent)
        elif now - self.heard > SILENT_AFTER_S:
            self._is_silent = True
        if self._is_silent and not has_stalled:
            yield from self._on_silence(now)
        if self._live and (self._is_silent or self._backlog):
            n_due = int((now - self._origin) * self._sfreq) - self._n_sent
            if self._is_silent or n_due > LATE_AFTER_S * self._sfreq:
                yield Overdue(max(n_due, 0), NO_DATA if self._is_silent and not has_stalled else STALE)

    def _on_arrival(self, now: float, is_first: bool) -> Iterator[Piece]:
        has_paused = now - self.heard > min(PAUSE_S, self._tolerance_s)
        if is_first:
            self._origins = deque([(0.0, now - self._arrived_s)])  # a board takes a while to start
        elif has_paused and self._lag_s(now) > (self._backlog.lag_s if self._backlog else 0) + self._tolerance_s:
            self._note_backlog(now)
        elif has_paused:
            self._n_ambiguous = len(self._pending)
        self.heard = now
        self._is_silent = False
        if self._backlog and self._is_behind:
            if self._lag_s(now) < self._backlog.lag_s - _DRAIN_STEP_S:
                self._note_backlog(now)
            if now - self._backlog.since < CATCH_UP_S:
                return
        yield from self._release(now)
        while self._origins[0][0] < self._arrived_s - _FILTER_WINDOW_S and len(self._origins) > 1:
            self._origins.popleft()

    def _on_silence(self, now: float) -> Iterator[Piece]:
        self._flush_sequencer()
        is_long = self._live and self._lag_s(now) > _WRITE_OFF_AFTER_S + _WRITE_OFF_STEP_S
        if is_long or not self._is_behind:  # or else the rest of a backlog may yet come
            yield from self._release(now)
        if is_long and (n_lost := int((self._lag_s(now) - _WRITE_OFF_AFTER_S) * self._sfreq)) > 0:
            self.n_samples += n_lost
            yield self._lost(n_lost, NO_DATA)

    @property
    def _n_held(self) -> int:
        return self._sequencer.n_held if self._sequencer else 0

    @property
    def _arrived_s(self) -> float:
        return (self.n_samples + self._n_held) / self._sfreq

    @property
    def _origin(self) -> float:
        return min(origin for _, origin in self._origins)

    def _lag_s(self, now: float) -> float:
        return now - self._origin - self._arrived_s

    @property
    def _is_behind(self) -> bool:
        return self._backlog is not None and self._lag_s(self.heard) > self._tolerance_s

    def _note_backlog(self, now: float) -> None:
        self._backlog = _Backlog(now, self._lag_s(now))
        self._n_ambiguous = len(self._pending)

    def _flush_sequencer(self) -> None:
        if self._sequencer:
            self._enqueue(self._sequencer.flush(), self.heard)

    def _enqueue(self, parts: Iterable[Floats | int], now: float) -> None:
        """A counted loss that is longer than the clock allows is cut to the clock's length."""
        parts = list(parts)
        self.n_samples += sum(part.shape[1] for part in parts if not isinstance(part, int))
        for part in parts:
            if isinstance(part, int):
                most_s = max(MAX_COUNTED_LOSS_S, self._lag_s(now))
                part = part if part <= (most_s + _MAX_LAG_S) * self._sfreq else round(most_s * self._sfreq)
                self.n_samples += part
            self._pending.append(part)

    def _release(self, now: float) -> Iterator[Piece]:
        """Send on what is pending, after any aliased loss."""
        if self._is_behind:
            n_aliased = round(self._lag_s(self.heard) * self._sfreq)
            ambiguous = self._pending[: self._n_ambiguous]
            del self._pending[: self._n_ambiguous]
            yield self._lost(n_aliased + sum(p if isinstance(p, int) else p.shape[1] for p in ambiguous), NO_DATA)
            self.n_samples += n_aliased
        if self._pending:
            self._origins.append((self._arrived_s, self.heard - self._arrived_s))
        pending, self._pending = self._pending, []
        self._backlog = None
        for is_loss, parts in groupby(pending, key=lambda part: isinstance(part, int)):
            if is_loss:
                yield self._lost(int(sum(parts)), LOST_PACKETS)
                continue
            data_uv = np.concatenate(list(parts), axis=1)[1:]
            n_old = math.floor((now - LATE_AFTER_S - self._origin) * self._sfreq) - self._n_sent if self._live else 0
            n_late = min(max(n_old, 0), data_uv.shape[1])
            self._n_sent += data_uv.shape[1]
            if n_late:
                yield Signal(data_uv[:, :n_late], late=True)
            if n_late < data_uv.shape[1]:
                yield Signal(data_uv[:, n_late:], late=False)

    def _lost(self, n_samples: int, reason: str) -> Silence:
        self._n_sent += n_samples
        return Silence(n_samples, reason)
