"""A board that is worn for days, on a made-up clock: the real watchdog, with no BrainFlow and no waiting."""

import os
import select
import time
import tty
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np

import edge
from edge.sources import _clock
from edge.sources._counters import Counter
from edge.sources._stream import Overdue
from edge.sources._watchdog import Watchdog

BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"  # as a rule, which needs no database of zones


@contextmanager
def zone(name):
    """This process's time zone."""
    try:
        with mock.patch.dict(os.environ, TZ=name):
            time.tzset()
            yield
    finally:
        time.tzset()


class WornBoard(edge.Source):
    """It repeats `signal_uv` from the Unix time `began`, and is off during `outages_s`.

    Its crystal runs fast by `skew`. The system clock jumps by `step_s[1]` at `step_s[0]`.
    """

    is_live = simulated = True
    rail_uv = 187_000
    poll_s = 0.5

    def __init__(self, signal_uv, channels, sfreq, began, length_s, outages_s=(), skew=0.0, step_s=(np.inf, 0)):
        self.channels, self.sfreq, self.elapsed_s = tuple(channels), sfreq, 0.0
        self._signal_uv, self._began, self._length_s = signal_uv, began, length_s
        self._outages_s, self._skew, self._step_s = outages_s, skew, step_s
        self._patch = mock.patch.object(
            _clock, "time", SimpleNamespace(monotonic=lambda: self.elapsed_s, time=self.now)
        )

    def now(self):
        return self._began + self.elapsed_s + self._step_s[1] * (self.elapsed_s >= self._step_s[0])

    def time_of(self, t):
        """When the stream's sample at `t` was taken, or in an outage fell due, by the system clock of now."""
        return self.now() - (self._streamed_s - t)

    def __enter__(self):
        self._patch.start()
        return self

    def __exit__(self, *_):
        self._patch.stop()

    def __iter__(self):
        watchdog, n_taken, n_sent = Watchdog(self.sfreq, Counter(256), 0.0, overdue=True), 0, 0
        while self.elapsed_s < self._length_s:
            self.elapsed_s += self.poll_s
            numbers = np.arange(n_taken, n_taken := int(self.elapsed_s * self.sfreq * (1 + self._skew)))
            if any(begin < self.elapsed_s <= end for begin, end in self._outages_s):
                numbers = numbers[:0]
            packets = np.vstack([numbers % 256, self._signal_uv[:, numbers % self._signal_uv.shape[1]]])
            pieces = list(watchdog.poll(packets, self.elapsed_s))
            n_sent += sum(piece.n_samples for piece in pieces if not isinstance(piece, Overdue))
            n_overdue = sum(piece.n_samples for piece in pieces if isinstance(piece, Overdue))
            self._streamed_s = (n_sent + n_overdue) / self.sfreq
            yield from pieces


class Scripted(edge.Source):
    def __init__(self, pieces, channels, sfreq, is_live=True):
        self._pieces, self.channels, self.sfreq, self.is_live = pieces, tuple(channels), sfreq, is_live

    def __iter__(self):
        return iter(self._pieces)


class Port:
    """A pseudo-terminal under a name, which vanishes when it is unplugged."""

    def __init__(self, path):
        self.path = path
        self.plug_in()

    def plug_in(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.path.unlink()
        for end in self._ends:
            os.close(end)

    def read(self, n_bytes):
        content = b""
        while len(content) < n_bytes and select.select(self._ends[:1], [], [], 60)[0]:
            content += os.read(self._ends[0], n_bytes - len(content))
        return content.decode()

    def rest(self):
        os.write(self._ends[1], b".")
        return "".join(iter(lambda: self.read(1), "."))
