"""Running a detector over a session, bin by bin and in order, as it would run live."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from edge.arrays import Bools, Floats
from edge.onset.decoder import array_stepper, bin_fault, fault_check
from edge.onset.model import AnyDetector, bin_samples
from edge.onset.step import CLEAN, Step
from edge.progress import task
from trainer.onset.options import Window
from trainer.onset.rates import onsets
from trainer.onset.session import Session

FAULT = -1


@dataclass(frozen=True)
class Trace:
    """One segment's bins, of `size` samples each from sample `first`. `z` and `margin` are NaN where invalid."""

    first: int
    size: int
    sfreq: float
    status: Floats
    z: Floats
    margin: Floats
    onset: Bools

    def ends_s(self, origin: int) -> Floats:
        """When each bin's decision falls, in seconds from sample `origin`."""
        return (self.first + self.size * np.arange(1, len(self.z) + 1) - origin) / self.sfreq

    def window(self, origin: int, window: Window) -> slice | None:
        """The bins nearest to a window, or None if some are missing. Windows of one length get one number of bins."""
        bin_s = self.size / self.sfreq
        count = max(1, round((window[1] - window[0]) / bin_s))
        start = round((origin - self.first) / self.size + sum(window) / 2 / bin_s - count / 2)
        return slice(start, start + count) if start >= 0 and start + count <= len(self.z) else None

    def onsets_at(self, threshold: float, refractory_bins: int) -> Bools:
        return onsets(self.margin, threshold, refractory_bins)

    def overlaps(self, start: float, stop: float) -> Bools:
        """Which bins hold any sample from `start` up to `stop`."""
        starts = self.first + self.size * np.arange(len(self.z))
        return (starts < stop) & (starts + self.size > start)


def first_sample(session: Session, segment: int, size: int | None = None) -> int:
    """Where bins begin. An epoch's bins meet at its stimulus, unless that would waste nearly a whole bin."""
    if not session.epoched or not session.trials:
        return 0
    size = size or bin_samples(session.sfreq)
    spare = session.trials[segment].onset % size
    return spare if spare < 0.8 * size else 0


def bins(signal_uv: Floats, size: int, fault: Callable[[Floats], str | None] = bin_fault) -> Iterator[Floats | None]:
    """Each whole bin of (channels, samples), or None for one that is lost, flat or railed."""
    for start in range(0, signal_uv.shape[1] - size + 1, size):
        values = signal_uv[:, start : start + size]
        yield None if fault(values) else values


def run_detector(detector: AnyDetector, session: Session) -> list[Trace]:
    """A trace for each segment. Filters restart in each; the baseline and the gate's levels carry over."""
    stepper, fault, size = array_stepper(detector), fault_check(detector), detector.front_end.bin_samples
    rows, traces = session.rows(detector.front_end.channels), []
    with task("Running the detector", total=sum(each.shape[1] // size for each in session.segments)) as advance:
        for index, segment in enumerate(session.segments):
            first, steps = first_sample(session, index, size), []
            stepper.restart()
            for values in bins(segment[rows, first:], size, fault):
                if values is None:
                    stepper.interrupt()
                steps.append(Step(FAULT) if values is None else stepper(values))
                advance(1)
            status, z, margin, onset = np.array(steps, dtype=float).reshape(-1, 4).T
            z[status != CLEAN] = margin[status != CLEAN] = np.nan
            traces.append(Trace(first, size, session.sfreq, status, z, margin, onset > 0))
    return traces
