"""How a board counts its packets."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints


@dataclass(frozen=True)
class Counter:
    """It rises by `step` for every `samples` samples, and wraps at `modulus` (None where that is unverified)."""

    modulus: int | None
    step: int = 1
    samples: int = 1

    @property
    def turn_samples(self) -> float:
        """How many samples bring it round to the same count. Infinite where that is not known."""
        return self.modulus // self.step * self.samples if self.modulus else np.inf

    def lost_before(self, counts: Floats, previous: float | None) -> Ints:
        """How many samples were lost before each one. A whole turn of the counter cannot be seen."""
        rise = np.nan_to_num(np.diff(counts, prepend=counts[0] if previous is None else previous), posinf=0, neginf=0)
        if self.modulus:
            rise %= self.modulus
        return np.maximum(rise // self.step - 1, 0).astype(int) * self.samples

    def fits(self, counts: Floats) -> bool:
        """Whether a column of numbers moves as this counter does, but for losses and repeats."""
        moves = np.flatnonzero(np.diff(counts))
        rises = np.diff(counts)[moves] % (self.modulus or np.inf)
        if len(moves) < 2 or np.median(rises) != self.step:
            return False
        return bool(abs(np.median(np.diff(moves)) - self.samples) <= self.samples // 4)
