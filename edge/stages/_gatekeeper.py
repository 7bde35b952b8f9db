"""Applying a gate to a stream's frames and windows."""

import numpy as np
from numpy import greater

from edge.arrays import Floats
from edge.features._front_end import FrontEnd
from edge.stages._gate import ARTEFACT, UNFAMILIAR, Gate, MeasureColumns
from edge.stages._quality import Fault


class Gatekeeper:
    """Judges measures that are laid out as `MeasureColumns`."""

    def __init__(self, gate: Gate, front_end: FrontEnd) -> None:
        self._gate, self._front_end, self._columns = gate, front_end, MeasureColumns.of(front_end)
        shape = len(front_end.channels), self._columns.width
        self._frame, self._window = Bounded(shape), Bounded(shape)
        self._window.bounds[..., self._columns.of_window] = gate.window_bounds(front_end)
        self.expect_stimulation(False)

    def expect_stimulation(self, expected: bool) -> None:
        self._frame.bounds[..., self._columns.of_frame] = self._gate.frame_bounds(self._front_end, expected)

    def frame_fault(self, measures: Floats) -> Fault | None:
        self._frame.values[...] = measures
        row = self._frame.first_outside()
        return None if row is None else Fault(ARTEFACT, row)

    def window_fault(self, means: Floats) -> Fault | None:
        self._window.values[...] = means
        row = self._window.first_outside()
        return None if row is None else Fault(UNFAMILIAR, row)

    def hint(self, channel: str, samples_uv: Floats) -> str | None:
        """What a channel's size suggests. A wrong scale shows in both halves of a frame, and most artefact in one."""
        middle = len(samples_uv) // 2
        return self._gate.scale_hint(channel, float(min(np.ptp(samples_uv[:middle]), np.ptp(samples_uv[middle:]))))


class Bounded:
    """An array of `values` that lies in memory between its bounds, so that one comparison checks both."""

    def __init__(self, shape: tuple[int, int]) -> None:
        table = np.zeros((3, *shape), np.float32)
        self.bounds, self.values = table[::2], table[1]
        self.bounds[0], self.bounds[1] = -np.inf, np.inf
        self._low_and_values, self._values_and_high = table[:2].ravel(), table[1:].ravel()
        self._broken = np.zeros(self._low_and_values.shape, dtype=bool)
        self._none_broken = self._broken.tobytes()

    def first_outside(self) -> int | None:
        """The first row with a value out of bounds."""
        if greater(self._low_and_values, self._values_and_high, self._broken).tobytes() == self._none_broken:
            return None
        return int(self._broken.reshape(self.bounds.shape).any(axis=(0, 2)).argmax())
