"""Rates of false alarm and of detection: the threshold that gives one, and the interval around a measured one."""

import math

import numpy as np
from scipy import stats

from edge.arrays import Bools, Floats

TAIL_DEGREES = 30.0  # EEG's size wanders, which gives Z heavier tails than Gaussian noise has
_THRESHOLDS = np.arange(0.5, 20, 0.05)
_DOUBT = 0.05  # a count this unlikely overrules the formula


def onsets(margins: Floats, threshold: float, refractory_bins: int) -> Bools:
    """The bins that pass the threshold, outside the refractory time of an earlier one. NaN never passes."""
    found, ready = np.zeros(len(margins), bool), 0
    for index in np.flatnonzero(margins > threshold).tolist():
        if index >= ready:
            found[index], ready = True, index + refractory_bins + 1
    return found


def crossing_threshold(per_minute: float, correlation: float, bin_s: float, refractory_bins: int) -> float:
    """The level that noise crosses upward this often, by Rice's formula with Student's tails.

    `correlation` is that of Z from one bin to the next, which sets how often it crosses zero.
    """
    wait_s = 60 / per_minute - refractory_bins * bin_s
    zero_crossings = wait_s * math.acos(correlation) / (2 * math.pi * bin_s)
    return math.sqrt(TAIL_DEGREES * (max(zero_crossings, 1.2) ** (2 / (TAIL_DEGREES - 1)) - 1))


def counted_threshold(expected: float, z: Floats, per_minute: float, bin_s: float, refractory_bins: int) -> float:
    """The threshold nearest to `expected` whose count of alarms in `z` (NaN where not quiet) is a plausible one.

    A short recording leaves the formula's threshold alone. A long one, or an unusual one, decides for itself.
    """
    fewest, most = stats.poisson.ppf([_DOUBT, 1 - _DOUBT], per_minute * np.isfinite(z).sum() * bin_s / 60 + 1e-9)
    count = onsets(z, expected, refractory_bins).sum()
    if count > most:
        higher = _THRESHOLDS[expected < _THRESHOLDS]
        return float(next((t for t in higher if onsets(z, t, refractory_bins).sum() <= most), _THRESHOLDS[-1]))
    if count < fewest:
        lower = _THRESHOLDS[expected > _THRESHOLDS][::-1]
        return float(next((t for t in lower if onsets(z, t, refractory_bins).sum() >= fewest), expected))
    return expected


def rate_interval(count: int, minutes: float) -> list[float] | None:
    """The exact 95% interval of a rate a minute, for events that come independently."""
    if not minutes:
        return None
    low = stats.gamma.ppf(0.025, count) if count else 0.0
    return [float(low / minutes), float(stats.gamma.ppf(0.975, count + 1) / minutes)]


def share_interval(count: int, total: int) -> list[float] | None:
    """Wilson's 95% interval of a share."""
    if not total:
        return None
    return [float(each) for each in stats.binomtest(count, total).proportion_ci(method="wilson")]
