"""Tells one recording that was saved twice, perhaps in two formats, to other decimals, or to another length."""

from collections.abc import Callable

import numpy as np

from edge.arrays import Floats

_RUN = 8
_TOLERANCE = 0.1  # of the step from one sample to the next, which rounding stays under and other signal does not


def sketch_of(samples: Callable[[int, int], Floats], n_samples: int) -> Floats:
    """Short runs of samples from ever further in, (runs, channels, samples), so a shorter copy has the first few."""
    firsts = [first for power in range(3, 60) if (first := 2**power - _RUN) + _RUN <= n_samples]
    return np.array([samples(first, first + _RUN) for first in firsts], dtype=float)


def are_copies(one: Floats, other: Floats) -> bool:
    """Whether two sketches agree as far as both reach. Flat signal proves nothing."""
    n_runs = min(len(one), len(other))
    if not n_runs or one.shape[1:] != other.shape[1:]:
        return False
    one, other = np.nan_to_num(one[:n_runs]), np.nan_to_num(other[:n_runs])
    return bool(np.abs(one - other).max() < _TOLERANCE * np.abs(np.diff(one)).mean())
