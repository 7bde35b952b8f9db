"""Progress that also reaches a log, where no bar is drawn: a board takes real time, and silence looks like a hang."""

import logging
from collections.abc import Iterator, Sequence
from time import monotonic
from typing import TypeVar

from edge.progress import running, track

T = TypeVar("T")
SPEAK_EVERY_S = 20.0

log = logging.getLogger(__name__)
_spoke_s = 0.0  # shared, so that neither nested loops nor a run of short ones change the pace


def paced(items: Sequence[T], what: str, n_more_rounds: int = 0) -> Iterator[T]:
    """`track`, with a notice of the share done and the time left every `SPEAK_EVERY_S`, later rounds included."""
    global _spoke_s
    began_s = monotonic()
    _spoke_s = max(_spoke_s, running[0].started_s if running else began_s)
    for n_done, item in enumerate(track(items, what), start=1):
        yield item
        if (now_s := monotonic()) - _spoke_s >= SPEAK_EVERY_S:
            _spoke_s, left_s = now_s, (now_s - began_s) * ((1 + n_more_rounds) * len(items) / n_done - 1)
            log.info("%s: %.0f%%, about %d:%02d left.", what, 100 * n_done / len(items), *divmod(round(left_s), 60))
