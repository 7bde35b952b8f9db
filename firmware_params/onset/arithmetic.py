"""The integer operations of the onset detector's C, on Python's unbounded integers."""

from edge.onset.step import CLIPPED_MEAN
from firmware_params.onset.params import LIMIT, AnyParams

ONE_Q24 = 2**24
SD_PER_MEAN_Q24 = round(ONE_Q24 / CLIPPED_MEAN)

Scored = tuple[int, int, int]
"""A bin's status, its Z and its margin."""


def saturate(value: int) -> int:
    return max(-LIMIT, min(value, LIMIT))


def rounded(value: int, shift: int) -> int:
    return (value + (1 << shift - 1)) >> shift


def divide(numerator: int, denominator: int) -> int:
    return saturate(abs(numerator) // denominator * (-1 if numerator < 0 else 1))


def weight_q24(n_bins: int, params: AnyParams) -> int:
    """What the latest of `n_bins` counts for in a running value."""
    return ONE_Q24 // min(n_bins, params.memory_bins)


def trips(gauge: list[int], measure: int, level_q8: int) -> bool:
    _, floor, ceiling, ratio_q8 = gauge
    return measure > ceiling or (measure > floor and measure << 16 > ratio_q8 * level_q8)
