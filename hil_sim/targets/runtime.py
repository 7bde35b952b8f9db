"""The ONNX runtime in simulated time: the watchdog, runner and decoder of `painedge run`, without BrainFlow."""

import logging
from datetime import datetime, timedelta

import numpy as np

from edge.arrays import Floats
from edge.decision import Decision
from edge.features._bandpower import BandPower, last_window, summarise
from edge.manifest import LinearModel
from edge.runner import Runner
from edge.sources._counters import Counter
from edge.sources._stream import Piece, Signal, Silence
from edge.sources._watchdog import Watchdog
from edge.stages._gate import frame_measures, outside
from edge.stages._inference import score_features
from edge.stages._quality import clean_frames
from firmware_params.loss import float_scores
from hil_sim.loop.subject import DecoderSubject
from hil_sim.results.outcome import Check
from hil_sim.targets.base import Delivery, Tape, Target

COUNTER_MODULUS = 256  # a Cyton's
SCORE_TOLERANCE = 1e-3
_RUNNER_LOG = logging.getLogger(Runner.__module__)


class RuntimeTarget(Target):
    """Once a window, it scores the signal again as training would, and counts a mismatch if the two differ."""

    keeps_order = False

    def __init__(self, subject: DecoderSubject, start: datetime) -> None:
        self._subject, self._start, self._rows = subject, start, range(len(subject.channels))
        self._n_sampled = self._n_compared = self._n_mismatches = 0
        self._power_on(0.0)
        front_end = self._decoder.front_end
        self._band_power = BandPower(front_end) if front_end.by_frame else None

    def step(self, delivery: Delivery) -> list[Decision]:
        if delivery.link == "reset":
            self._power_on(delivery.t)
        if delivery.stimulating != self._decoder.stimulating:
            self._decoder.stimulating = delivery.stimulating
        # Until a fault nears, packets would only cost time.
        is_plain = self._watchdog is None and delivery.data_uv.shape[1] == self._decoder.front_end.frame_samples
        pieces: list[Piece] = [Signal(delivery.data_uv)] if is_plain else self._through_link(delivery)
        was_disabled, _RUNNER_LOG.disabled = _RUNNER_LOG.disabled, True  # its advice is for faults that nobody staged
        try:
            decisions = [decision for piece in pieces for decision in self._runner.take(piece)]
        finally:
            _RUNNER_LOG.disabled = was_disabled
        for piece in pieces:
            if isinstance(piece, Signal):
                self._tape.append(piece.data_uv)
            elif isinstance(piece, Silence):
                self._tape.append(np.full((len(self._rows), piece.n_samples), np.nan))
        if self._band_power and decisions and decisions[-1].valid and decisions[-1].t >= self._compare_at:
            self._compare(decisions[-1], self._band_power)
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
            self._watchdog = Watchdog(sfreq, Counter(COUNTER_MODULUS), delivery.t, first=self._n_sampled, overdue=True)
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
        if delivery.link == "reordered-packets":
            packets = np.roll(packets, n_samples // 2, axis=1)
            return packets[:, ~np.isnan(packets[1])]
        copies = np.where(np.isnan(delivery.data_uv[0]), 0, 2 if delivery.link == "repeated-packets" else 1)
        if delivery.link == "corrupt-packets":
            copies[:1] = 0  # the driver drops a frame that it cannot parse
        return np.repeat(packets, copies, axis=1)

    def _compare(self, decision: Decision, band_power: BandPower) -> None:
        manifest, front_end = self._decoder.manifest, self._decoder.front_end
        signal_uv = self._tape.before(round(decision.t * front_end.sfreq), front_end.window_samples)
        frames, wanted = last_window(signal_uv, front_end), np.nan
        clean, log_power = clean_frames(frames, front_end.quality), band_power(frames)
        if manifest.gate:
            bounds = manifest.gate.frame_bounds(front_end, self._decoder.stimulating)
            clean &= ~outside(frame_measures(frames, log_power, front_end), bounds).any(axis=1)
        if clean.sum() >= front_end.min_clean_frames:
            brain = summarise(log_power.reshape(len(frames), -1), clean, front_end)[manifest.brain_columns()]
            x = np.append(brain, self._decoder.features[len(brain) :])
            if isinstance(manifest.model, LinearModel):
                wanted = float_scores(manifest.model, x).item()
            else:  # only the graph defines it, and a tree's score may jump on the last bit of an input
                is_alike = np.allclose(x, self._decoder.features, atol=SCORE_TOLERANCE)
                wanted = score_features(self._subject.bundle, self._decoder.features[None] if is_alike else x[None])[
                    0
                ].item()
        self._n_compared += 1
        self._n_mismatches += not abs((decision.score or 0) - wanted) <= SCORE_TOLERANCE * max(1, abs(wanted))
        self._compare_at = decision.t + front_end.window_frames
