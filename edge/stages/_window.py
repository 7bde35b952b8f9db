"""The last frames of a run of back-to-back frames."""

import numpy as np

from edge.arrays import Bools, Floats


class Window:
    """A ring of what the features keep of each frame. An unusable or missing frame is held as zeros."""

    def __init__(self, length: int, like: Floats) -> None:
        self._frames = np.zeros((length, *like.shape), like.dtype)
        self._slots, self._rows = list(self._frames), self._frames.reshape(length, -1)
        self._mean = np.zeros_like(like)
        self._flat_mean = self._mean.ravel()
        self._averager = np.zeros(length, like.dtype)
        self._length = length
        self.reset()

    def reset(self) -> None:
        self._frames.fill(0)
        self._clean = [False] * self._length
        self.n_frames = self.n_clean = 0

    def add(self, kept: Floats | None) -> None:
        """Replace the oldest frame. None stands for an unusable one."""
        self.n_frames += 1
        slot, clean = self.n_frames % self._length, kept is not None
        self._slots[slot][...] = kept if clean else 0
        if self._clean[slot] != clean:
            self._clean[slot] = clean
            self.n_clean += 1 if clean else -1
            self._averager.fill(1 / max(self.n_clean, 1))

    def mean(self) -> Floats:
        """Of the clean frames."""
        self._averager.dot(self._rows, self._flat_mean)
        return self._mean

    def in_order(self) -> tuple[Floats, Bools]:
        """Every frame, oldest first, and which are clean."""
        order = (self.n_frames + 1 + np.arange(self._length)) % self._length
        return self._frames[order], np.array(self._clean)[order]
