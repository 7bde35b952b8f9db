"""What a board's packets mean: signal, loss, silence or backlog. It has no I/O and no clock, so it can be simulated."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from edge.arrays import Floats
from edge.decision import LOST_PACKETS, NO_DATA, STALE
from edge.sources._counters import Counter
from edge.sources._sequencer import Sequencer
from edge.sources._stream import Overdue, Piece, Signal, Silence

_BURST_S = 0.95  # healthy links deliver in bursts, up to 0.9 s apart
SILENT_AFTER_S = 1.0
LATE_AFTER_S = 1.25  # such a burst, and what was reordered across it
STALLED_AFTER_S = 1.5  # between two polls
MAX_COUNTED_LOSS_S = 2.0  # unless the clock agrees: a counter that restarts looks like a very long loss
PAUSE_S = 0.4  # after a longer one, the stream must be seen to catch up with the clock
CATCH_UP_S = 1.0
_MAX_LAG_S = 0.75  # or half a turn of the counter if that is less, since it hides whole turns
_PACE_S = 3.0  # the board's clock is compared with ours over this much signal, so that the two may drift
_PROGRESS_S = 0.1


class Watchdog:
    """The counter says where each sample belongs. The clock says what is late, and finds the losses that a counter
    cannot: after a pause, late data catches up, and what is still missing a second later was lost. Nothing tells
    where among the late samples that loss fell, so they are given up with it.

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
        self._sfreq, self._live, self._tells_overdue = sfreq, live, overdue
        self._n_written_off = 0
        self._sequencer = counter and Sequencer(counter, sfreq, first=first)
        self._tolerance_s = min(_MAX_LAG_S, counter.turn_samples / sfreq / 2) if counter else PAUSE_S
        self.heard = self._polled = now
        self._is_silent = False
        self.n_samples = 0
        """The stream's length so far, losses included."""
        self._starts: deque[tuple[float, float]] = deque([(0.0, now)])  # at times of the stream, when sample 0 seemed
        self._n_sent = 0
        self._waiting: list[Floats | int] = []
        self._catching_up: tuple[float, float] | None = None  # when it last gained on the clock, and its least lag
        self._n_doubtful = 0  # how many of the waiting parts an unseen loss may lie among

    def poll(self, packets: Floats, now: float) -> Iterator[Piece]:
        """Take what has arrived, which may be nothing: (1 + channels, samples), with the packet counter first."""
        return self._told(self._poll(packets, now))

    def flush(self, now: float) -> Iterator[Piece]:
        """Wait no longer for what is missing, as at the end of a file."""
        self._give_up_held()
        if self._lag_s(self.heard) < _BURST_S:  # the end has cut a burst short
            self._catching_up = None
        return self._told(self._settle(now))

    def _told(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            n_gone = min(self._n_written_off, piece.n_samples)
            n_left = piece.n_samples - n_gone
            if self._tells_overdue:
                yield piece
                continue
            self._n_written_off += n_left if isinstance(piece, Overdue) else -n_gone
            if n_left and isinstance(piece, Signal):
                yield Signal(piece.data_uv[:, n_gone:], piece.late)
            elif n_left and not isinstance(piece, Signal):
                yield Silence(n_left, piece.reason)

    def _poll(self, packets: Floats, now: float) -> Iterator[Piece]:
        has_stalled, self._polled = now - self._polled > STALLED_AFTER_S, now
        before = self.n_samples, self._n_held
        if packets.size:
            self._queue(self._sequencer.take(packets) if self._sequencer else [packets], now)
        if before != (self.n_samples, self._n_held):
            has_paused = now - self.heard > min(PAUSE_S, self._tolerance_s)
            if before == (0, 0) and not self._is_silent:
                self._starts = deque([(0.0, now - self._arrived_s)])  # a board takes a while to start
            elif has_paused and self._lag_s(now) > (self._catching_up or (0, 0))[1] + self._tolerance_s:
                self._catch_up_from(now)
            elif has_paused:
                self._n_doubtful = len(self._waiting)
            self.heard, self._is_silent = now, False
            yield from self._arrived(now)
        elif now - self.heard > SILENT_AFTER_S:
            self._is_silent = True
        if self._is_silent and not has_stalled:
            self._give_up_held()
            if not self._is_behind:  # or else the rest of a backlog may yet come
                yield from self._settle(now)
        if self._live and (self._is_silent or self._catching_up):
            n_due = int((now - self._start) * self._sfreq) - self._n_sent
            if self._is_silent or n_due > LATE_AFTER_S * self._sfreq:
                yield Overdue(max(n_due, 0), NO_DATA if self._is_silent and not has_stalled else STALE)

    @property
    def is_silent(self) -> bool:
        return self._is_silent

    @property
    def patience_s(self) -> float:
        """How long the next poll may wait. Samples that lie unread for longer would pass for a loss."""
        is_steady = self.n_samples and not (self._is_silent or self._catching_up or self._n_held)
        return self._tolerance_s if is_steady else 0.0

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

    @property
    def _is_behind(self) -> bool:
        return self._catching_up is not None and self._lag_s(self.heard) > self._tolerance_s

    def _give_up_held(self) -> None:
        if self._sequencer:
            self._queue(self._sequencer.flush(), self.heard)

    def _queue(self, parts: Iterable[Floats | int], now: float) -> None:
        parts = list(parts)
        self.n_samples += sum(part.shape[1] for part in parts if not isinstance(part, int))
        for part in parts:
            if isinstance(part, int):
                most_s = max(MAX_COUNTED_LOSS_S, self._lag_s(now))
                part = part if part <= (most_s + _MAX_LAG_S) * self._sfreq else round(most_s * self._sfreq)
                self.n_samples += part
            self._waiting.append(part)

    def _catch_up_from(self, now: float) -> None:
        self._catching_up, self._n_doubtful = (now, self._lag_s(now)), len(self._waiting)

    def _arrived(self, now: float) -> Iterator[Piece]:
        if self._catching_up and self._is_behind:
            (gained_at, least_s), lag_s = self._catching_up, self._lag_s(now)
            if lag_s < least_s - _PROGRESS_S:
                self._catch_up_from(now)
                return
            if now - gained_at < CATCH_UP_S:
                return
        yield from self._settle(now)
        while self._starts[0][0] < self._arrived_s - _PACE_S and len(self._starts) > 1:
            self._starts.popleft()

    def _settle(self, now: float) -> Iterator[Piece]:
        """Send on what waits, after the time that was lost in the pause before it."""
        if self._is_behind:
            n_unseen = round(self._lag_s(self.heard) * self._sfreq)
            doubtful, self._waiting = self._waiting[: self._n_doubtful], self._waiting[self._n_doubtful :]
            yield self._lost(n_unseen + sum(p if isinstance(p, int) else p.shape[1] for p in doubtful), NO_DATA)
            self.n_samples += n_unseen
        if self._waiting:
            self._starts.append((self._arrived_s, self.heard - self._arrived_s))
        waiting, self._waiting, self._catching_up = self._waiting, [], None
        for is_loss, parts in groupby(waiting, key=lambda part: isinstance(part, int)):
            if is_loss:
                yield self._lost(int(sum(parts)), LOST_PACKETS)
                continue
            data_uv = np.concatenate(list(parts), axis=1)[1:]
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
