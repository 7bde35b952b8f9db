"""What a board's packets mean: signal, loss, silence or backlog. It has no I/O and no clock, so it can be simulated."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from edge.arrays import Floats
from edge.counters import Counter
from edge.decision import LOST_PACKETS, NO_DATA, STALE
from edge.sequencer import Sequencer
from edge.stream import Overdue, Piece, Signal, Silence

SILENT_AFTER_S = 1.0  # healthy links deliver in bursts, up to 0.9 s apart
LATE_AFTER_S = 1.25  # such a burst, and what was reordered across it
STALLED_AFTER_S = 1.5  # between two polls
MAX_COUNTED_LOSS_S = 2.0  # unless the clock agrees: a counter that restarts looks like a very long loss
PAUSE_S = 0.4  # after a longer one, the stream must be seen to catch up with the clock
CATCH_UP_S = 1.0
_UNSEEN_TURN_S = 0.75  # a counter hides only whole turns, and none of these is shorter
_PACE_S = 3.0  # the board's clock is compared with ours over this long, so that the two may drift
_PROGRESS_S = 0.1


class Watchdog:
    """The counter says where each sample belongs. The clock says what is late, and finds the losses that a counter
    cannot: after a pause, late data catches up, and what is still missing a second later was lost.

    `heard` is the time of the last new sample. A playback is not `live`, so nothing in it is late. `first` is the
    count that the stream is known to begin with.
    """

    def __init__(
        self, sfreq: float, counter: Counter | None, now: float, live: bool = True, first: int | None = None
    ) -> None:
        self._sfreq, self._live = sfreq, live
        self._sequencer = counter and Sequencer(counter, sfreq, first=first)
        self._tolerance_s = _UNSEEN_TURN_S if counter else PAUSE_S
        self.heard = self._polled = now
        self._is_silent = False
        self.n_samples = 0
        """The stream's length so far, losses included."""
        self._starts: deque[tuple[float, float]] = deque([(now, now)])  # arrivals, and when each says sample 0 was
        self._n_sent = 0
        self._waiting: list[Floats | int] = []
        self._catching_up: tuple[float, float] | None = None  # when it last gained on the clock, and its lag then

    def poll(self, packets: Floats, now: float) -> Iterator[Piece]:
        """Take what has arrived, which may be nothing: (1 + channels, samples), with the packet counter first."""
        has_stalled, self._polled = now - self._polled > STALLED_AFTER_S, now
        before = self.n_samples, self._n_held
        if packets.size:
            self._queue(self._sequencer.take(packets) if self._sequencer else [packets], now)
        if before != (self.n_samples, self._n_held):
            if before == (0, 0) and not self._is_silent:
                self._starts = deque([(now, now - self._arrived_s)])  # a board takes a while to start
            elif now - self.heard > PAUSE_S:
                self._catching_up = now, min(self._lag_s(now), (self._catching_up or (0, math.inf))[1])
            self.heard, self._is_silent = now, False
            yield from self._arrived(now)
        elif now - self.heard > SILENT_AFTER_S:
            self._is_silent = True
        if self._is_silent and not has_stalled:
            yield from self.flush(now)
        if self._live and (self._is_silent or self._catching_up):
            n_due = int((now - self._start) * self._sfreq) - self._n_sent
            if self._is_silent or n_due > LATE_AFTER_S * self._sfreq:
                yield Overdue(max(n_due, 0), NO_DATA if self._is_silent and not has_stalled else STALE)

    def flush(self, now: float) -> Iterator[Piece]:
        """Wait no longer for what is missing, as at the end of a file."""
        if self._sequencer:
            self._queue(self._sequencer.flush(), now)
        yield from self._settle(now)

    @property
    def is_silent(self) -> bool:
        return self._is_silent

    @property
    def is_steady(self) -> bool:
        """Whether all that has arrived has been passed on, and more is expected."""
        return not (self._is_silent or self._catching_up or self._n_held)

    @property
    def _n_held(self) -> int:
        return self._sequencer.n_held if self._sequencer else 0

    @property
    def _arrived_s(self) -> float:
        return (self.n_samples + self._n_held) / self._sfreq

    @property
    def _start(self) -> float:
        """When sample 0 was taken, by the promptest of the recent arrivals."""
        return min(start for _, start in self._starts)

    def _lag_s(self, now: float) -> float:
        return now - self._start - self._arrived_s

    def _queue(self, parts: Iterable[Floats | int], now: float) -> None:
        for part in parts:
            if isinstance(part, int):
                elapsed_s = now - self._start - self.n_samples / self._sfreq
                part = min(part, round(max(MAX_COUNTED_LOSS_S, elapsed_s) * self._sfreq))
            self._waiting.append(part)
            self.n_samples += part if isinstance(part, int) else part.shape[1]

    def _arrived(self, now: float) -> Iterator[Piece]:
        if self._catching_up:
            (gained_at, least_s), lag_s = self._catching_up, self._lag_s(now)
            if lag_s > self._tolerance_s:
                if now - gained_at < CATCH_UP_S or lag_s < least_s - _PROGRESS_S:
                    self._catching_up = (now, lag_s) if lag_s < least_s - _PROGRESS_S else (gained_at, least_s)
                    return
                self._catching_up = gained_at, min(lag_s, least_s)
        yield from self._settle(now)
        while self._starts and self._starts[0][0] < now - _PACE_S and len(self._starts) > 1:
            self._starts.popleft()

    def _settle(self, now: float) -> Iterator[Piece]:
        """Send on what waits, after the time that was lost in the pause before it."""
        if self._catching_up and (lag_s := min(self._catching_up[1], self._lag_s(self.heard))) > self._tolerance_s:
            yield self._lost(round(lag_s * self._sfreq), NO_DATA)
            self.n_samples += round(lag_s * self._sfreq)
        if self._waiting:
            self._starts.append((self.heard, self.heard - self._arrived_s))
        waiting, self._waiting, self._catching_up = self._waiting, [], None
        for is_loss, parts in groupby(waiting, key=lambda part: isinstance(part, int)):
            if is_loss:
                yield self._lost(int(sum(parts)), LOST_PACKETS)
                continue
            data_uv = np.hstack(list(parts))[1:]
            n_old = math.floor((now - LATE_AFTER_S - self._start) * self._sfreq) - self._n_sent if self._live else 0
            n_late = min(max(n_old, 0), data_uv.shape[1])
            self._n_sent += data_uv.shape[1]
            if n_late:
                yield Signal(data_uv[:, :n_late], late=True)
            if n_late < data_uv.shape[1]:
                yield Signal(data_uv[:, n_late:], late=False)

    def _lost(self, n_samples: int, reason: str) -> Silence:
        self._n_sent += n_samples
        return Silence(n_samples, reason)
