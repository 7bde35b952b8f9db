"""Q formats: a real number is held as round(value * 2^frac_bits)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from edge.arrays import Ints


def largest(bits: int) -> int:
    """The largest signed integer of this width."""
    return (1 << (bits - 1)) - 1


def frac_bits_for(magnitude: float, limit: float) -> int:
    """The most fractional bits that keep `magnitude` within `limit`; negative if it is larger already."""
    if magnitude == 0:
        return 0
    frac_bits = math.floor(math.log2(limit) - math.log2(magnitude))
    return frac_bits - (math.ldexp(magnitude, frac_bits) > limit)  # the logarithms may have rounded up


def to_fixed(values: ArrayLike, frac_bits: int | Ints) -> Ints:
    """Round to the nearest step, halves to even."""
    return np.rint(np.ldexp(np.asarray(values, dtype=np.float64), frac_bits)).astype(np.int64)
