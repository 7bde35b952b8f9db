"""The ONNX runtime in simulated time: the watchdog, runner and decoder of `painedge run`, without BrainFlow."""

from datetime import datetime, timedelta

import numpy as np

from edge.arrays import Floats
from edge.bandpower import BandPower, window_features
from edge.counters import Counter
from edge.decision import Decision
from edge.runner import Runner
from edge.stream import Piece, Signal, Silence
from edge.watchdog import Watchdog
from firmware_params.loss import float_scores
from hil_sim.loop.subject import DecoderSubject
from hil_sim.results.outcome import Check
from hil_sim.targets.base import Delivery, Tape, Target

COUNTER_MODULUS = 256  # a Cyton's
SCORE_TOLERANCE = 1e-3


class RuntimeTarget(Target):
    """Once a window, it scores the signal again as training would, and counts a mismatch if the two differ."""

    def __init__(self, subject: DecoderSubject, start: datetime) -> None:
        self._subject, self._start, self._rows = subject, start, range(len(subject.channels))
        self._n_sampled = self._n_compared = self._n_mismatches = 0
        self._power_on(0.0)
        front_end = self._decoder.front_end
        self._band_power = BandPower(front_end) if front_end.definition == "deployed" else None

    def step(self, delivery: Delivery) -> list[Decision]:
        if delivery.link == "reset":
            self._power_on(delivery.t)
        # Until a fault nears, packets would only cost time.
        is_plain = self._watchdog is None and delivery.data_uv.shape[1] == self._decoder.front_end.frame_samples
        pieces: list[Piece] = [Signal(delivery.data_uv)] if is_plain else self._through_link(delivery)
        decisions = [decision for piece in pieces for decision in self._runner.take(piece)]
        for piece in pieces:
            if isinstance(piece, Signal):
                self._tape.append(piece.data_uv)
            elif isinstance(piece, Silence):
                self._tape.append(np.full((len(self._rows), piece.n_samples), np.nan))
        if self._band_power and decisions and decisions[-1].valid and decisions[-1].t >= self._compare_at:
            self._compare(decisions[-1])
        self._tape.trim()
        return decisions

    def checks(self) -> list[Check]:
        return [Check("mismatches", self._n_mismatches if self._n_compared else None, 0)]

    def _power_on(self, t: float) -> None:
        self._decoder = self._subject.decoder(self._start + timedelta(seconds=t))
        self._runner = Runner(self._decoder, self._rows, self._subject.sfreq)
        self._watchdog: Watchdog | None = None
        self._tape, self._compare_at = Tape(self._decoder.front_end.window_samples), 0.0
        self._waiting: list[Floats] = []

    def _through_link(self, delivery: Delivery) -> list[Piece]:
        sfreq = self._subject.sfreq
        if self._watchdog is None:
            self._watchdog = Watchdog(sfreq, Counter(COUNTER_MODULUS), delivery.t, first=self._n_sampled)
        self._waiting.append(self._packets(delivery))
        if delivery.link == "stall":
            return []
        # A driver takes a moment to drain its port, so the first poll after a stall finds only the oldest second.
        polls = np.hsplit(np.hstack(self._waiting), [round(sfreq)]) if self._waiting[1:] else self._waiting
        now, self._waiting = delivery.t + delivery.duration_s, []
        return [piece for packets in polls for piece in self._watchdog.poll(packets, now)]

    def _packets(self, delivery: Delivery) -> Floats:
        n_samples = delivery.data_uv.shape[1]
        packets = np.vstack([(self._n_sampled + np.arange(n_samples)) % COUNTER_MODULUS, delivery.data_uv])
        self._n_sampled += n_samples
        if not delivery.urgent:
            return packets
        copies = np.where(np.isnan(delivery.data_uv[0]), 0, 2 if delivery.link == "repeated-packets" else 1)
        if delivery.link == "corrupt-packets":
            copies[:1] = 0  # the driver drops a frame that it cannot parse
        return np.repeat(packets, copies, axis=1)

    def _compare(self, decision: Decision) -> None:
        manifest, front_end = self._decoder.manifest, self._decoder.front_end
        signal_uv = self._tape.before(round(decision.t * front_end.sfreq), front_end.window_samples)
        offline, wanted = window_features(signal_uv, front_end, self._band_power), np.nan
        if offline is not None:
            brain = offline[manifest.brain_columns()]
            wanted = float_scores(manifest.model, np.append(brain, self._decoder.features[len(brain) :])).item()
        self._n_compared += 1
        self._n_mismatches += not abs((decision.score or 0) - wanted) <= SCORE_TOLERANCE * max(1, abs(wanted))
        self._compare_at = decision.t + front_end.window_frames
