"""The streaming decoder: samples in, decisions out."""

import math
from collections import deque
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS, RECOVERING, WARMING_UP, Decision, shaped
from edge.errors import InputError
from edge.features._bandpower import POWER_FLOOR_UV2, summarise
from edge.features._context import hour_features
from edge.features._front_end import MAX_SFREQ, FrontEnd, QualityLimits
from edge.features._meter import LARGEST_UV, Bounded, FrameMeter
from edge.manifest import FEATURES_GRAPH, SIGNAL_GRAPH, Manifest
from edge.stages._gate import ARTEFACT, FRAME_MEASURES, UNFAMILIAR, Gate, outside
from edge.stages._inference import BoundGraph
from edge.stages._policy import Policy, PolicyState
from edge.stages._quality import NON_FINITE, channel_at_fault, frame_fault
from edge.stages._resample import resampling_matrix

MAX_STEPS_PER_FRAME = 100
_MOST_VIEWS = 64


def require_front_end(bundle: Bundle) -> FrontEnd:
    front_end = bundle.manifest(Manifest).front_end
    if front_end is None:
        raise InputError(
            f"{bundle.path} was trained on a feature table, so it does not know how its features come from raw "
            "signal. Score a table with `painedge predict`, or train on a clip list or a folder of recordings."
        )
    return front_end


class Decoder:
    """Runs a bundle on a stream.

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
        if not 0 < self.sfreq <= MAX_SFREQ:
            raise InputError(f"The sampling rate must be above 0 and at most {MAX_SFREQ:g} Hz; got {self.sfreq:g}.")
        quality = quality or front_end.quality
        self._quality = quality.model_copy(update={"rail_uv": min(quality.rail_uv, LARGEST_UV)})
        self._policy = PolicyState(policy or manifest.policy)
        self._steps_per_hop, self._steps_per_frame = _hop_in_steps(hop_s)

        self.hop_s = self._steps_per_hop / self._steps_per_frame * front_end.frame_samples / front_end.sfreq

        self._resampler = None
        self._span = front_end.frame_samples
        if self.sfreq != front_end.sfreq:
            top_hz = max(band.high_hz for band in front_end.bands)
            self._resampler = resampling_matrix(self.sfreq, front_end.sfreq, front_end.frame_samples, top_hz)
            self._span = len(self._resampler)
        frame = Fraction(self.sfreq / front_end.sfreq * front_end.frame_samples).limit_denominator(1000)
        if frame < self._steps_per_frame:
            raise InputError(f"A hop of {hop_s:g} s is too fine for a signal at {self.sfreq:g} Hz. Use a longer one.")
        self._step_samples = (frame / self._steps_per_frame).as_integer_ratio()
        self._latest = np.zeros((len(self.channels), self._span))
        self._views: dict[int, tuple[memoryview, memoryview, Floats]] = {}

        self._frame = self._latest
        if self._resampler is not None:
            self._frame = np.zeros((len(self.channels), front_end.frame_samples))
        n_channels, n_bands = len(self.channels), len(front_end.bands)
        width = n_bands + len(FRAME_MEASURES) + 2  # level and tilt come last
        self._in_frame, self._in_window = Bounded((n_channels, width)), Bounded((n_channels, width))
        self._meter = None
        if front_end.definition == "deployed":
            self._meter = FrameMeter(front_end, self._quality, self._frame, self._in_frame.values)
        self._gate = manifest.gate or Gate(channels=())
        self._in_window.bounds[..., [*range(n_bands + 1), -2, -1]] = self._gate.window_bounds(front_end)
        self.stimulating = False

        self._window_frames, self._min_clean = front_end.window_frames, front_end.min_clean_frames
        ring = (self._steps_per_frame, self._window_frames, n_channels)
        self._frames = np.zeros((*ring, width), np.float32) if self._meter else np.zeros((*ring, self._frame.shape[1]))
        self._values = [frames.reshape(self._window_frames, -1) for frames in self._frames]
        self._averagers = [np.full(ring[1], 1 / max(n, 1), np.float32) for n in range(self._window_frames + 1)]
        self._columns = columns = np.array(manifest.brain_columns())
        self._means, self._mean_columns = self._in_window.values.ravel(), columns // n_bands * width + columns % n_bands
        self._averages = self._meter is not None and front_end.summary == "mean"
        self._has_context = manifest.context.hour or manifest.context.history_clips > 0
        start = start or datetime.now()
        self._start_hour = start.hour + start.minute / 60 + start.second / 3600

        self._model = BoundGraph(
            bundle, FEATURES_GRAPH, {"features": (1, len(manifest.features))}, {"score": (1,), "probability": (1,)}
        )
        self.features = self._model.inputs["features"][0]
        """The model's inputs at the latest valid decision."""
        self._brain = self.features[: len(columns)]
        self._score, self._probability = self._model.outputs["score"], self._model.outputs["probability"]
        if self._meter is None:
            self._multitaper = BoundGraph(
                bundle,
                SIGNAL_GRAPH,
                {"signal": (1, len(self.channels), front_end.window_samples)},
                {"features": (1, len(columns))},
            )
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
        self._stimulating, bounds = expected, self._in_frame.bounds
        bounds[..., :-2] = self._gate_bounds = self._gate.frame_bounds(self.front_end, expected)
        # A span near the flat limit breaks a bound too, which is how a plain frame's flatness is noticed.
        near_flat = math.log10(2 * self._quality.flat_uv**2 + 2 * POWER_FLOOR_UV2)
        bounds[0, :, -3] = np.maximum(bounds[0, :, -3], near_flat)

    def reset(self) -> None:
        """Forget the stream, as after a power cycle."""
        self._n_seen = self._step = 0
        self._step_end = math.ceil(Fraction(*self._step_samples))
        self._gap_end, self._gap_reason = -self._span, LOST_PACKETS
        self._frames.fill(0)
        self._clean = [[False] * self._window_frames for _ in range(self._steps_per_frame)]
        self._n_clean = [0] * self._steps_per_frame
        self._past: deque[Floats] = deque(maxlen=self.manifest.context.history_clips)
        self._past_due_s = 0.0
        self._policy.reset()

    def push(self, chunk: Floats) -> list[Decision]:
        """Take microvolts (channels, samples); return the decisions that they complete."""
        chunk = shaped(chunk, self.channels)
        n_samples, used, decisions = chunk.shape[1], 0, []
        if not self._n_seen and n_samples:
            self._latest[:] = chunk[:, :1]  # the resampler reaches back before the first sample
        while used < n_samples:
            due = self._step_end - self._n_seen
            take = due if due < n_samples - used else n_samples - used
            to, kept, newest = self._views.get(take) or self._views_for(take)
            to[:] = kept
            newest[...] = chunk if take == n_samples else chunk[:, used : used + take]
            used += take
            self._n_seen += take
            if take == due and (decision := self._advance()):
                decisions.append(decision)
        return decisions

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Decision]:
        """Let the time of `n_samples` pass with no signal; return the decisions that fall in it."""
        if n_samples <= 0:
            return []
        self._gap_end, self._gap_reason = self._n_seen + n_samples, reason
        return self.push(np.broadcast_to(np.nan, (len(self.channels), n_samples)))

    def _views_for(self, n_new: int) -> tuple[memoryview, memoryview, Floats]:
        """One move shifts every channel at once. What spills from row to row is then overwritten by the new samples."""
        if len(self._views) >= _MOST_VIEWS:
            self._views.clear()
        flat = self._latest.ravel().data
        self._views[n_new] = flat[:-n_new], flat[n_new:], self._latest[:, -n_new:]
        return self._views[n_new]

    def _advance(self) -> Decision | None:
        """Store the frame that just ended, and decide if a hop has passed."""
        self._step = step = self._step + 1
        numerator, denominator = self._step_samples
        self._step_end = -(-(step + 1) * numerator // denominator)
        n_frames, offset = divmod(step, self._steps_per_frame)
        slot = n_frames % self._window_frames
        stored = self._frames[offset, slot]
        fault: str | None = None
        meter, row = self._meter, None
        if not n_frames:
            fault = WARMING_UP
        elif meter and self._resampler is None and meter.is_plain():
            meter.measure()
            stored[...] = self._in_frame.values
            if self._in_frame.first_outside() is not None:
                fault, row = self._measure_slowly(stored)
        else:
            fault, row = self._measure_slowly(stored)
        if fault:
            stored.fill(0)
            if fault == NON_FINITE and self._n_seen - self._span < self._gap_end:
                fault, row = self._gap_reason, None
        clean = self._clean[offset]
        if clean[slot] == bool(fault):
            clean[slot] = not fault
            self._n_clean[offset] = sum(clean)
        if step % self._steps_per_hop:
            return None

        t, n_clean = self._n_seen / self.sfreq, self._n_clean[offset]
        if fault or n_frames < self._window_frames or n_clean < self._min_clean:
            return self._invalid(t, fault or (WARMING_UP if n_frames < self._window_frames else RECOVERING), row)
        if meter:
            self._averagers[n_clean].dot(self._values[offset], self._means)  # unusable frames are stored as zeros
            if (row := self._in_window.first_outside()) is not None:
                return self._invalid(t, UNFAMILIAR, row)
        if self._averages:
            self._means.take(self._mean_columns, None, self._brain, "clip")
        else:
            self._brain[...] = self._ordered_summary(offset, slot)
        if self._has_context:
            self._fill_context(t)
        self._model.run()
        probability = self._probability.item()
        return Decision(t, self._score.item(), probability, self._policy.step(probability), True)

    def _invalid(self, t: float, reason: str, row: int | None) -> Decision:
        """`row` is that of the channel at fault."""
        decision = Decision(t, None, None, self._policy.reset(), False, reason)
        if row is not None:
            decision.channel, samples = self.channels[row], self._latest[row]
            if reason != NON_FINITE:
                halves = samples[: self._span // 2], samples[self._span // 2 :]  # a wrong scale shows in both
                decision.hint = self._gate.scale_hint(decision.channel, float(min(map(np.ptp, halves))))
        return decision

    def _measure_slowly(self, stored: Floats) -> tuple[str | None, int | None]:
        """The frame's fault and its channel's row, by the full rules.

        Quality is judged on the signal as it came. The study's features keep the samples themselves.
        """
        if fault := frame_fault(self._latest, self._quality):
            return fault, channel_at_fault(self._latest, self._quality, fault)
        if self._resampler is not None:
            np.matmul(self._latest, self._resampler, self._frame)
        if not self._meter:
            stored[...] = self._frame
            return None, None
        self._meter.measure()
        stored[...] = self._in_frame.values
        spoiled = outside(stored[:, :-2], self._gate_bounds)
        return (ARTEFACT, int(spoiled.argmax())) if spoiled.any() else (None, None)

    def _ordered_summary(self, offset: int, slot: int) -> Floats:
        oldest_first = np.arange(slot + 1, slot + 1 + self._window_frames) % self._window_frames
        if self._meter:
            clean = np.array(self._clean[offset])[oldest_first]
            log_power = self._frames[offset, oldest_first, :, : len(self.front_end.bands)]
            return summarise(log_power.reshape(len(clean), -1), clean, self.front_end)[self._columns]
        signal = np.hstack(list(self._frames[offset, oldest_first]))
        self._multitaper.inputs["signal"][0] = signal - signal.mean(axis=1, keepdims=True)
        self._multitaper.run()
        return self._multitaper.outputs["features"][0]

    def _fill_context(self, t: float) -> None:
        context, n_brain = self.manifest.context, len(self._brain)
        if context.history_clips:
            self.features[n_brain : 2 * n_brain] = np.mean(self._past, axis=0) if self._past else self._brain
            if t >= self._past_due_s:
                self._past.append(self._brain.astype(np.float64))
                self._past_due_s = t + context.history_interval_s
        if context.hour:
            self.features[-2:] = hour_features(self._start_hour + t / 3600)


def _hop_in_steps(hop_s: float) -> tuple[int, int]:
    """The hop as a fraction of a frame: steps in a hop, and steps in a frame."""
    if math.isfinite(hop_s) and hop_s > 0:
        hop = Fraction(hop_s).limit_denominator(MAX_STEPS_PER_FRAME)
        if hop and math.isclose(hop, hop_s, rel_tol=1e-3):
            return hop.numerator, hop.denominator
    raise InputError(f"The hop must be a multiple of 0.01 s or a simple fraction of a second; got {hop_s:g}.")
