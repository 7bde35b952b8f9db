"""The loop: a source's signal through a decoder."""

import logging
from collections.abc import Iterator, Sequence
from threading import Event

from edge.decision import STALE, Decision, StreamDecoder
from edge.decoder import Decoder
from edge.drift import DriftWatch
from edge.policy import SAFE_STATE
from edge.stream import Signal, Silence, Source
from edge.stream_file import Recorder

log = logging.getLogger(__name__)


def run(
    decoder: StreamDecoder,
    source: Source,
    rows: Sequence[int],
    recorder: Recorder | None = None,
    duration_s: float | None = None,
    stop: Event | None = None,
) -> Iterator[Decision]:
    """Decisions from the source's `rows`, until it ends, `duration_s` of stream has passed, or `stop` is set."""
    watch = DriftWatch(decoder.manifest, decoder.features) if isinstance(decoder, Decoder) else None
    for piece in _cut(source, duration_s):
        if stop and stop.is_set():
            return
        if recorder:
            recorder.write(piece)
        if isinstance(piece, Silence):
            yield from decoder.skip(piece.n_samples, piece.reason)
            continue
        decisions = decoder.push(piece.data_uv[list(rows)])
        if piece.late:
            decisions = [Decision(decision.t, None, None, SAFE_STATE, False, STALE) for decision in decisions]
        if watch and decisions and decisions[-1].valid and (news := watch.update(decisions[-1].t)):
            log.warning("%s", news)
        yield from decisions


def _cut(source: Source, duration_s: float | None) -> Iterator[Signal | Silence]:
    """The source in pieces of at most a second, ending on the very sample at which the duration is reached."""
    left, most = None if duration_s is None else round(duration_s * source.sfreq), max(1, round(source.sfreq))
    for piece in source:
        n_samples = piece.n_samples if isinstance(piece, Silence) else piece.data_uv.shape[1]
        if left is not None:
            n_samples = min(n_samples, left)
            left -= n_samples
        for begin in range(0, n_samples, most):
            end = min(begin + most, n_samples)
            if isinstance(piece, Silence):
                yield Silence(end - begin, piece.reason)
            else:
                yield Signal(piece.data_uv[:, begin:end], piece.late)
        if left == 0:
            return
