"""The streaming decoder: samples in, decisions out."""

import math
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS, RECOVERING, STALE, WARMING_UP, Decision, shaped
from edge.errors import InputError
from edge.features._front_end import FrontEnd, QualityLimits
from edge.manifest import Manifest
from edge.stages._context import StreamContext
from edge.stages._features import features_of
from edge.stages._framer import Framer
from edge.stages._gatekeeper import Gatekeeper
from edge.stages._inference import Model
from edge.stages._policy import Policy, PolicyState
from edge.stages._quality import NON_FINITE, Fault, QualityCheck
from edge.stages._window import Window


def require_front_end(bundle: Bundle) -> FrontEnd:
    front_end = bundle.manifest(Manifest).front_end
    if front_end is None:
        raise InputError(
            f"{bundle.path} was trained on a feature table, so it does not know how its features come from raw "
            "signal. Score a table with `painedge predict`, or train on a clip list or a folder of recordings."
        )
    return front_end


class Decoder:
    """Runs a bundle on a stream, in six stages: frame, quality, features, gate, model, policy.

    Every valid decision scores the last window exactly as training scored a clip. With a hop shorter
    than a frame, each offset keeps its own run of back-to-back frames, so that this still holds.
    """

    def __init__(
        self,
        bundle: Bundle,
        hop_s: float = 1.0,
        *,
        sfreq: float | None = None,
        start: datetime | None = None,
        policy: Policy | None = None,
        quality: QualityLimits | None = None,
    ) -> None:
        self.front_end = front_end = require_front_end(bundle)
        self.manifest = manifest = bundle.manifest(Manifest)
        self.channels = front_end.channels
        self.sfreq = front_end.sfreq if sfreq is None else sfreq

        self._framer = framer = Framer(front_end, self.sfreq, hop_s)
        self._quality = QualityCheck(quality or front_end.quality, framer.raw_uv)
        self._features = features_of(bundle, manifest, front_end, framer.frame_uv)
        self._windows = [Window(front_end.window_frames, self._features.kept) for _ in range(framer.steps_per_frame)]
        self._gate = Gatekeeper(manifest.gate, front_end) if manifest.gate else None
        self._context = StreamContext(manifest.context, start or datetime.now())
        self._model = Model(bundle, len(manifest.features))
        self._policy = PolicyState(policy or manifest.policy)

        self.hop_s = framer.hop_s
        self.features = self._model.inputs
        """The model's inputs at the latest valid decision."""
        self._window_frames, self._min_clean_frames = front_end.window_frames, front_end.min_clean_frames
        self._stimulating = False
        self._late_until_s = -math.inf
        self.reset()

    @classmethod
    def load(
        cls,
        bundle: str | Path | Bundle,
        hop_s: float = 1.0,
        *,
        sfreq: float | None = None,
        start: datetime | None = None,
        policy: Policy | None = None,
        quality: QualityLimits | None = None,
    ) -> Self:
        """Open a bundle for a stream at `sfreq` (default: the bundle's rate) that began at local time `start`."""
        return cls(Bundle.load(bundle), hop_s, sfreq=sfreq, start=start, policy=policy, quality=quality)

    @property
    def stimulating(self) -> bool:
        """Set it while stimulation is expected. The gate then lets pass what lies outside the decoder's bands."""
        return self._stimulating

    @stimulating.setter
    def stimulating(self, expected: bool) -> None:
        self._stimulating = expected
        if self._gate:
            self._gate.expect_stimulation(expected)

    def reset(self) -> None:
        """Forget the stream, as after a power cycle."""
        self._framer.reset()
        for window in self._windows:
            window.reset()
        self._context.reset()
        self._policy.reset()
        self._gap_end, self._gap_reason = -math.inf, LOST_PACKETS

    def push(self, chunk: Floats) -> list[Decision]:
        """Take microvolts (channels, samples); return the decisions that they complete."""
        chunk, framer, decisions = shaped(chunk, self.channels), self._framer, []
        n_left = chunk.shape[1]
        while n_left:
            piece, n_new = chunk, n_left
            if n_left > framer.n_due:
                n_new = framer.n_due
                piece, chunk = chunk[:, :n_new], chunk[:, n_new:]
            n_left -= n_new
            if framer.take(piece, n_new) and (decision := self._step()):
                decisions.append(decision)
        return decisions

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Decision]:
        """Let the time of `n_samples` pass with no signal; return the decisions that fall in it."""
        if n_samples <= 0:
            return []
        self._gap_end, self._gap_reason = self._framer.n_samples + n_samples, reason
        return self.push(np.broadcast_to(np.nan, (len(self.channels), n_samples)))

    def _push_late(self, chunk: Floats, until_s: float) -> list[Decision]:
        """`push`, where the decisions up to `until_s` of stream come too late to act on, and so are invalid."""
        self._late_until_s = until_s
        try:
            return self.push(chunk)
        finally:
            self._late_until_s = -math.inf

    def _step(self) -> Decision | None:
        """Add the frame that just ended to its window, and decide if a hop has passed."""
        framer = self._framer
        n_frames, offset = divmod(framer.n_steps, framer.steps_per_frame)
        window, fault = self._windows[offset], None
        if n_frames:
            fault = self._measure()
            window.add(None if fault else self._features.kept)
        if framer.n_steps % framer.steps_per_hop:
            return None

        t = framer.n_samples / self.sfreq
        if t <= self._late_until_s:
            return self._invalid(t, Fault(STALE))
        if fault or n_frames < self._window_frames:
            return self._invalid(t, fault or Fault(WARMING_UP))
        features = self._summarise(window)
        if isinstance(features, Fault):
            return self._invalid(t, features)
        score, probability = self._model.score(self._context.after(features, t) if self._context.is_used else features)
        return Decision(t, score, probability, self._policy.step(probability), True)

    def _measure(self) -> Fault | None:
        """The latest frame through quality, features and the gate. Quality is judged on the signal as it came."""
        if fault := self._quality.fault():
            is_gap = fault.reason == NON_FINITE and self._framer.holds(self._gap_end)
            return Fault(self._gap_reason) if is_gap else fault
        self._framer.resample()
        self._features.measure()
        return self._gate.frame_fault(self._features.kept) if self._gate else None

    def _summarise(self, window: Window) -> Floats | Fault:
        """A window through features and the gate."""
        if window.n_clean < self._min_clean_frames:
            return Fault(RECOVERING)
        features, measures = self._features.of_window(window)
        fault = self._gate.window_fault(measures) if self._gate else None
        return fault or features

    def _invalid(self, t: float, fault: Fault) -> Decision:
        decision = Decision(t, None, None, self._policy.reset(), False, fault.reason)
        if fault.row is not None:
            decision.channel = self.channels[fault.row]
            if self._gate and fault.reason != NON_FINITE:
                decision.hint = self._gate.hint(decision.channel, self._framer.raw_uv[fault.row])
        return decision

    def _last_window(self) -> Floats | Decision:
        """For a clip that was pushed at the default hop: its features, or an invalid decision.

        Unlike a stream, a clip has no latest frame and need not fill the window.
        """
        features = self._summarise(self._windows[0])
        return self._invalid(0, features) if isinstance(features, Fault) else features
