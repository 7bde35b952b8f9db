"""Finding lost and repeated samples from a board's packet counter."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints


@dataclass(frozen=True)
class Counter:
    """It rises by `step` for every `samples` samples, and wraps at `modulus` (None where that is unverified)."""

    modulus: int | None
    step: int = 1
    samples: int = 1

    def lost_before(self, counts: Floats, previous: float | None) -> Ints:
        """How many samples were lost before each one. A whole turn of the counter cannot be seen."""
        rise = np.nan_to_num(np.diff(counts, prepend=counts[0] if previous is None else previous), posinf=0, neginf=0)
        if self.modulus:
            rise %= self.modulus
        return np.maximum(rise // self.step - 1, 0).astype(int) * self.samples


def counter_of(board: str) -> Counter | None:
    """The counter of a BrainFlow board, by its name; None where it shows no loss or its rule is not known."""
    if board.startswith("CYTON_DAISY_BOARD"):
        return Counter(256, step=2)
    if board in ("SYNTHETIC_BOARD", "CYTON_BOARD", "FREEEEG32_BOARD"):
        return Counter(256)
    if board in ("GANGLION_BOARD", "GANGLION_NATIVE_BOARD"):
        return Counter(100, samples=2)
    if board in ("MUSE_2_BOARD", "MUSE_S_BOARD"):
        return Counter(65_536, samples=12)
    if board in ("UNICORN_BOARD", "CROWN_BOARD"):
        return Counter(None)
    return None
