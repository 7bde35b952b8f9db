"""What a scenario gives a decoder under test, and what it asks of one."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.decision import Decision
from hil_sim.results.outcome import Check


@dataclass(slots=True)
class Delivery:
    """What the board samples from `t` on, with NaN where it never arrives. `link` is the link's fault, if any.

    A target that keeps real time may hurry through a delivery that is not `urgent`.
    `stimulating` says that the loop has a stimulator, so that its artefact is expected.
    """

    t: float
    duration_s: float
    data_uv: Floats
    link: str | None = None
    urgent: bool = False
    stimulating: bool = False


class TargetCrash(RuntimeError):
    """The decoder under test ended, or stopped answering."""


class Target(ABC):
    """One run of a decoder under test. Only a device with its own watchdog `runs_while_stalled`."""

    runs_while_stalled = False
    keeps_order = True  # as a serial link does

    @abstractmethod
    def step(self, delivery: Delivery) -> list[Decision]:
        """The decisions that have come by the end of the delivery."""

    def checks(self) -> list[Check]:
        """What only this kind of target can see."""
        return []

    def close(self) -> None:  # noqa: B027
        """Release whatever it holds."""


class Tape:
    """The latest samples given to a decoder, so that its answers can be worked out a second way."""

    def __init__(self, n_kept: int) -> None:
        self._n_kept, self._n_held, self.end = n_kept, 0, 0
        self._parts: deque[Floats] = deque()

    def append(self, samples: Floats) -> None:
        self._parts.append(samples)
        self._n_held += samples.shape[1]
        self.end += samples.shape[1]

    def before(self, index: int, n_samples: int) -> Floats:
        stop = self._n_held - (self.end - index)
        return np.hstack(self._parts)[:, max(0, stop - n_samples) : stop]

    def trim(self) -> None:
        while self._parts and self._n_held - self._parts[0].shape[1] >= self._n_kept:
            self._n_held -= self._parts.popleft().shape[1]
