"""The streaming onset detector: samples in, one decision for each bin out."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS, RECOVERING, WARMING_UP, Decision, shaped
from edge.features._front_end import QualityLimits
from edge.onset.graph_step import GraphStepper
from edge.onset.live import LiveFaults, LiveStepper
from edge.onset.model import BIN_QUALITY, AnyDetector, LiveDetector, OnsetManifest
from edge.onset.montage import adapt
from edge.onset.step import CLEAN, SETTLING, ArrayStepper, Stepper
from edge.onset.units import UnitWatch
from edge.stages._policy import SAFE_STATE
from edge.stages._quality import LARGEST_UV, frame_fault

ARTEFACT_REASON = "artefact"


def bin_fault(bin_uv: Floats, limits: QualityLimits = BIN_QUALITY) -> str | None:
    """The reason that a 100 ms bin (channels, samples) is unusable, or None."""
    return frame_fault(bin_uv, limits)


def fault_check(detector: AnyDetector, rail_uv: float | None = None) -> Callable[[Floats], str | None]:
    """What to ask of each of a stream's bins in turn, for the reason that it is unusable."""
    limits = BIN_QUALITY.model_copy(update={"rail_uv": min(rail_uv or BIN_QUALITY.rail_uv, LARGEST_UV)})
    if isinstance(detector, LiveDetector):
        return LiveFaults(len(detector.front_end.sensors), limits)
    return partial(bin_fault, limits=limits)


def array_stepper(detector: AnyDetector) -> ArrayStepper | LiveStepper:
    return LiveStepper(detector) if isinstance(detector, LiveDetector) else ArrayStepper(detector)


class OnsetDecoder:
    """A decision's `score` is Z, and its `state` is 1 in the bin where an onset is detected.

    `probability` is the normal distribution function of what is thresholded: |Z| less its confidence interval, or
    the live detector's Z. It says how unusual the bin is, and is no probability of pain.
    """

    def __init__(self, detector: AnyDetector, stepper: Stepper | None = None, rail_uv: float | None = None) -> None:
        self.detector = detector
        self.channels, self.sfreq = detector.front_end.channels, detector.front_end.sfreq
        self.hop_s = detector.front_end.bin_s
        self._stepper = stepper or array_stepper(detector)
        self._fault, self._units = fault_check(detector, rail_uv), UnitWatch(detector.front_end)
        self._bin = np.zeros((len(self.channels), detector.front_end.bin_samples))
        self._filled = self._n_bins = 0
        self._gap: str | None = None
        self._settling_reason = WARMING_UP

    @classmethod
    def load(
        cls,
        bundle: str | Path | Bundle,
        sfreq: float | None = None,
        available: Sequence[str] | None = None,
        rail_uv: float | None = None,
    ) -> Self:
        """Open a bundle for a stream at `sfreq` that offers the channels `available`; read `.channels` afterwards.

        The bundle's ONNX graph runs if rate and layout are as trained. If not, the same model runs in NumPy.
        `rail_uv` is where the board clips; the default is a Cyton's.
        """
        bundle = Bundle.load(bundle)
        trained = bundle.manifest(OnsetManifest).detector
        front_end = trained.front_end
        detector = adapt(trained, available or front_end.channels, front_end.sfreq if sfreq is None else sfreq)
        renamed = detector.front_end
        same = (renamed.sfreq, renamed.spatial) == (front_end.sfreq, front_end.spatial)
        same = same and np.array_equal(renamed.levels(), front_end.levels())
        return cls(detector, GraphStepper(bundle, front_end, trained) if same else None, rail_uv)

    def push(self, chunk: Floats) -> list[Decision]:
        """Take microvolts (channels, samples); return the decisions that they complete."""
        chunk = shaped(chunk, self.channels)
        return self._take(chunk, None)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Decision]:
        """Let the time of `n_samples` pass with no signal; return the decisions that fall in it."""
        return self._take(np.broadcast_to(0.0, (len(self.channels), max(n_samples, 0))), reason)

    def _take(self, chunk: Floats, gap: str | None) -> list[Decision]:
        decisions, size = [], self._bin.shape[1]
        while take := min(chunk.shape[1], size - self._filled):
            self._bin[:, self._filled : self._filled + take], chunk = chunk[:, :take], chunk[:, take:]
            self._filled, self._gap = self._filled + take, gap or self._gap
            if self._filled == size:
                decisions.append(self._decide())
                self._filled, self._gap = 0, None
        return decisions

    def _decide(self) -> Decision:
        self._n_bins += 1
        t = self._n_bins * self._bin.shape[1] / self.sfreq
        if not self._gap:
            self._units.add(self._bin)
        if fault := self._gap or self._fault(self._bin):
            self._stepper.interrupt()
            self._settling_reason = RECOVERING
            return Decision(t, None, None, SAFE_STATE, False, fault)
        step = self._stepper(self._bin)
        if step.status != CLEAN:
            reason = self._settling_reason if step.status == SETTLING else ARTEFACT_REASON
            return Decision(t, None, None, SAFE_STATE, False, reason)
        return Decision(t, step.z, 0.5 * math.erfc(-step.margin / math.sqrt(2)), int(step.onset), True)
