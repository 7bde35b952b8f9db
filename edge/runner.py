"""The loop: a source's signal through a decoder."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from threading import Event

from edge.decision import STALE, Decision, StreamDecoder
from edge.decoder import Decoder
from edge.drift import DriftWatch
from edge.files._stream_file import Recorder
from edge.sources._stream import Overdue, Piece, Signal, Silence, Source
from edge.stages._policy import SAFE_STATE

log = logging.getLogger(__name__)


class Runner:
    """Gives one decision for each hop. One that is overdue is given at once as invalid, and not again when its
    signal comes; that signal still takes its place in the window."""

    def __init__(self, decoder: StreamDecoder, rows: Sequence[int], sfreq: float) -> None:
        self._decoder, self._rows, self._sfreq = decoder, list(rows), sfreq
        self._hop_s = getattr(decoder, "hop_s", 1.0)  # decoders written for the first release do not state it
        self._watch = DriftWatch(decoder.manifest, decoder.features) if isinstance(decoder, Decoder) else None
        self._n_samples, self._decided_s, self._n_given_ahead = 0, 0.0, 0
        self._has_hinted = False

    def take(self, piece: Piece) -> list[Decision]:
        if isinstance(piece, Overdue):
            return self._overdue(piece)
        self._n_samples += piece.n_samples
        if isinstance(piece, Silence):
            decisions = self._decoder.skip(piece.n_samples, piece.reason)
        else:
            decisions = self._decoder.push(piece.data_uv[self._rows])
            if piece.late:
                decisions = [_invalid(decision.t, STALE) for decision in decisions]
        if not decisions:
            return decisions
        self._decided_s = decisions[-1].t
        if not self._has_hinted and (hint := next((each.hint for each in decisions if each.hint), None)):
            self._has_hinted = True
            log.warning("At %.0f s, %s.", self._decided_s, hint.removesuffix("."))
        if self._watch:
            if decisions[-1].valid and (news := self._watch.update(self._decided_s)):
                log.warning("%s", news)
            for decision in decisions:
                decision.drift = self._watch.drifting
        fresh = decisions[self._n_given_ahead :]
        self._n_given_ahead -= len(decisions) - len(fresh)
        return fresh

    def _overdue(self, piece: Overdue) -> list[Decision]:
        n_due = int(((self._n_samples + piece.n_samples) / self._sfreq - self._decided_s) / self._hop_s + 1e-9)
        hops, self._n_given_ahead = range(self._n_given_ahead + 1, n_due + 1), max(self._n_given_ahead, n_due)
        return [_invalid(round(self._decided_s + hop * self._hop_s, 9), piece.reason) for hop in hops]


def _invalid(t: float, reason: str) -> Decision:
    return Decision(t, None, None, SAFE_STATE, False, reason)


def run(
    decoder: StreamDecoder,
    source: Source,
    rows: Sequence[int],
    recorder: Recorder | None = None,
    duration_s: float | None = None,
    stop: Event | None = None,
) -> Iterator[Decision]:
    """Decisions from the source's `rows`, until it ends, `duration_s` of stream has passed, or `stop` is set."""
    runner = Runner(decoder, rows, source.sfreq)
    for piece in _cut(source, duration_s):
        if stop and stop.is_set():
            return
        if recorder:
            recorder.write(piece)
        yield from runner.take(piece)


def _cut(source: Source, duration_s: float | None) -> Iterator[Piece]:
    """The source in pieces that never span a whole second of the stream, so that how it was delivered does not
    matter. They end on the very sample at which the duration is reached."""
    last, second = float("inf") if duration_s is None else round(duration_s * source.sfreq), max(1, round(source.sfreq))
    position = 0
    for piece in source:
        n_samples = int(min(piece.n_samples, last - position))
        if isinstance(piece, Overdue):
            yield replace(piece, n_samples=n_samples)
        else:
            begin = 0
            while begin < n_samples:
                end = min(begin + second - (position + begin) % second, n_samples)
                if isinstance(piece, Silence):
                    yield Silence(end - begin, piece.reason)
                else:
                    yield Signal(piece.data_uv[:, begin:end], piece.late)
                begin = end
        if position + n_samples >= last:
            return
        position += 0 if isinstance(piece, Overdue) else n_samples
