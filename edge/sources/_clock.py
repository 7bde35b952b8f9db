"""Dating a live stream. Counting samples would not do: a crystal that is 100 ppm off gains a minute in a week."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime

from edge.features._context import local_time
from edge.sources._stream import Marker, Overdue, Piece, Signal, Source, Stamp, by_second

TOLERANCE_S = 0.2  # a new stamp is given once the last one is this far out
MIN_STEP_S = 1.0  # of the system clock against the monotonic one; NTP's slewing moves both alike
_FILTER_WINDOW_S = 5.0  # of stream; several bursts of the slowest link

log = logging.getLogger(__name__)


def dated(source: Source, start: datetime | None = None) -> Iterator[Piece]:
    """The source's pieces, with stamps if it is live. `start` overrides the clock, and a recording's own stamps."""
    if start or source.is_playback:
        return _by_counting(source, start or datetime.now())
    return _by_the_clock(source) if source.is_live else iter(source)


def _by_counting(source: Source, start: datetime) -> Iterator[Piece]:
    stamp: Stamp | None = None
    n_samples = 0
    for piece in by_second(source, source.sfreq):
        t = (n_samples + piece.n_samples) / source.sfreq
        local = local_time(start, t)
        if stamp is None or local.utcoffset() != stamp.time.utcoffset():
            stamp = Stamp(t, local)
            yield stamp
        if not isinstance(piece, Stamp):
            yield piece
        if not isinstance(piece, Overdue):
            n_samples += piece.n_samples


def _by_the_clock(source: Source) -> Iterator[Piece]:
    """The monotonic time of sample 0 is the smallest that recent arrivals imply, since delay is never negative."""
    origins: deque[tuple[float, float]] = deque()  # stream time, and the origin that it implied
    stamp: Stamp | None = None
    n_samples = 0
    boot = time.time() - time.monotonic()
    for piece in source:
        now, wall = time.monotonic(), time.time()
        t = (n_samples + piece.n_samples) / source.sfreq
        if isinstance(piece, Overdue) or (isinstance(piece, Signal) and not piece.late) or not origins:
            origins.append((t, now - t))
            while origins[0][0] < t - _FILTER_WINDOW_S:
                origins.popleft()
        step_s = wall - now - boot if abs(wall - now - boot) >= MIN_STEP_S else 0.0
        boot = wall - now
        local = datetime.fromtimestamp(boot + min(origin for _, origin in origins) + t, UTC).astimezone()
        if stamp is None or step_s or _disagree(stamp.time_at(t), local):
            stamp = Stamp(t, local, round(step_s, 3))
            yield stamp
        if step_s:
            log.warning("The system clock stepped by %+.1f s, to %s.", step_s, local.isoformat(timespec="seconds"))
            yield Marker(f"clock step {step_s:+.1f} s")
        yield piece
        if not isinstance(piece, Overdue):
            n_samples += piece.n_samples


def _disagree(predicted: datetime, measured: datetime) -> bool:
    return predicted.utcoffset() != measured.utcoffset() or abs((predicted - measured).total_seconds()) > TOLERANCE_S
