"""The loop: a source's signal through a decoder."""

import logging
import math
from collections.abc import Iterator, Sequence
from threading import Event

from edge._unfamiliar import adapt_hint
from edge.decision import STALE, Decision, StreamDecoder
from edge.decoder import Decoder
from edge.drift import DriftWatch
from edge.files._stream_file import Recorder
from edge.sources._stream import Overdue, Piece, Signal, Silence, Source, Stamp, by_second, cut_off
from edge.stages._gate import ARTEFACT, UNFAMILIAR
from edge.stages._policy import SAFE_STATE

_JUDGED_S = 30.0  # of decisions, before the gate is said to refuse most of them

log = logging.getLogger(__name__)


class Runner:
    """Gives one decision for each hop. One that is overdue is given at once as invalid, and not again when its
    signal comes; that signal still takes its place in the window.

    Either kind of late decision resets the policy, as any invalid one does, so state 1 needs its whole onset again.
    """

    def __init__(self, decoder: StreamDecoder, rows: Sequence[int], sfreq: float) -> None:
        self._decoder, self._rows, self._sfreq = decoder, list(rows), sfreq
        self._hop_s = getattr(decoder, "hop_s", 1.0)  # decoders written for the first release do not state it
        self._advice = _Advice(decoder, self._hop_s)
        self._stamp: Stamp | None = None
        self._n_samples = 0
        self._decided_s = 0.0
        self._n_given_ahead = 0

    def take(self, piece: Piece) -> list[Decision]:
        decisions: list[Decision] = []
        if isinstance(piece, Signal | Silence):
            decisions = self._decode(piece)
        elif isinstance(piece, Overdue):
            decisions = self._overdue(piece)
        elif isinstance(piece, Stamp):
            self._stamp = piece
            if isinstance(self._decoder, Decoder):
                self._decoder._context.set_time(piece.t, piece.time)
        if self._stamp:
            for decision in decisions:
                decision.time = self._stamp.time_at(decision.t).isoformat(timespec="milliseconds")
        return decisions

    def _decode(self, piece: Signal | Silence) -> list[Decision]:
        self._n_samples += piece.n_samples
        if isinstance(piece, Silence):
            decisions = self._decoder.skip(piece.n_samples, piece.reason)
        else:
            decisions = self._push(piece)
        if not decisions:
            return decisions
        self._decided_s = decisions[-1].t
        self._advice.watch(decisions)
        fresh = decisions[self._n_given_ahead :]
        self._n_given_ahead -= len(decisions) - len(fresh)
        return fresh

    def _push(self, signal: Signal) -> list[Decision]:
        """A `Decoder` is told what is late, so that its policy knows. Any other has its decisions masked."""
        data_uv = signal.data_uv[self._rows]
        if isinstance(self._decoder, Decoder):
            n_late_hops = math.inf if signal.late else self._n_given_ahead + 0.5  # halfway, clear of rounding
            return self._decoder._push_late(data_uv, self._decided_s + n_late_hops * self._hop_s)
        decisions = self._decoder.push(data_uv)
        return [_invalid(decision.t, STALE) for decision in decisions] if signal.late else decisions

    def _overdue(self, piece: Overdue) -> list[Decision]:
        n_due = int(((self._n_samples + piece.n_samples) / self._sfreq - self._decided_s) / self._hop_s + 1e-9)
        hops = range(self._n_given_ahead + 1, n_due + 1)
        self._n_given_ahead = max(self._n_given_ahead, n_due)
        return [_invalid(round(self._decided_s + hop * self._hop_s, 9), piece.reason) for hop in hops]


class _Advice:
    """Warns of a wrong unit, of signal that the gate mostly refuses, and of drift, which it also marks."""

    def __init__(self, decoder: StreamDecoder, hop_s: float) -> None:
        self._drift = DriftWatch(decoder.manifest, decoder.features) if isinstance(decoder, Decoder) else None
        self._n_to_judge = _JUDGED_S / hop_s
        self._n_judged = self._n_refused = 0
        self._has_hinted = False
        self._may_suggest = isinstance(decoder, Decoder)  # an onset detector cannot be adapted

    def watch(self, decisions: list[Decision]) -> None:
        t = decisions[-1].t
        if not self._has_hinted and (hint := next((each.hint for each in decisions if each.hint), None)):
            self._has_hinted = True
            log.warning("At %.0f s, %s.", t, hint.removesuffix("."))
        n_refused = sum(each.reason in (ARTEFACT, UNFAMILIAR) for each in decisions)
        self._n_refused += n_refused
        self._n_judged += n_refused + sum(each.valid for each in decisions)
        if self._n_judged >= self._n_to_judge:
            self.suggest_adapting()
        if self._drift:
            if decisions[-1].valid and (news := self._drift.update(t)):
                log.warning("%s", news)
            for decision in decisions:
                decision.drift = self._drift.drifting

    def suggest_adapting(self) -> None:
        """Once, if most decisions so far were refused."""
        if self._may_suggest and (hint := adapt_hint(self._n_refused, self._n_judged, "decisions so far")):
            self._may_suggest = False
            log.warning("%s", hint)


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
    pieces = source if duration_s is None else cut_off(source, round(duration_s * source.sfreq))
    for piece in by_second(pieces, source.sfreq):
        if stop and stop.is_set():
            return
        if recorder:
            recorder.write(piece)
        yield from runner.take(piece)
    runner._advice.suggest_adapting()  # a short recording may end before it is judged
