"""Steps in a sensing pair's impedance, and the steps in gain that come with them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge.arrays import Floats
from trainer.readers.percept._visits import Impedance
from trainer.readers.percept.clock import DAY_S

LEAST_RATIO = 1.3  # smaller changes of impedance are usual between visits, and of power between weeks
_CONTEXT_S = 15 * DAY_S
_LEAST_POINTS = 288  # on each side: two days
_CLIPPED = 0.02  # at each end, for spikes


class Step(NamedTuple):
    """The impedance changed between two visits. Ratios are after over before.

    If the trend steps between them too, `time_s` is when. Otherwise it is the later visit, with no `power_ratio`.
    A step in power alone is not listed: it cannot be told from a change in pain.
    """

    time_s: float
    impedance_ratio: float
    power_ratio: float | None


def find_steps(impedances: Sequence[Impedance], times_s: Floats, power: Floats) -> tuple[Step, ...]:
    """From one pair's tests and trend, each in time order."""
    steps = []
    for before, after in pairwise(impedances):
        ohms = np.array([np.median(before.ohms), np.median(after.ohms)])
        if np.isfinite([before.time_s, *ohms]).all() and ohms.all() and _is_step(ratio := float(ohms[1] / ohms[0])):
            time_s, power_ratio = _change_point(times_s, power, before.time_s, after.time_s) or (after.time_s, None)
            steps.append(Step(time_s, round(ratio, 2), power_ratio))
    return tuple(steps)


def _is_step(ratio: float) -> bool:
    return max(ratio, 1 / ratio) >= LEAST_RATIO


def _change_point(times_s: Floats, power: Floats, first_s: float, last_s: float) -> tuple[float, float] | None:
    """The least-squares change point in mean log power between two times, and its ratio, if that is a step."""
    near = (first_s - _CONTEXT_S <= times_s) & (times_s <= last_s + _CONTEXT_S)
    times_s, level = times_s[near], np.log(np.maximum(power[near], 1))
    splits = np.arange(_LEAST_POINTS, len(level) - _LEAST_POINTS)
    if not len(splits := splits[(first_s <= times_s[splits]) & (times_s[splits - 1] <= last_s)]):
        return None
    sums = np.cumsum(level.clip(*np.quantile(level, [_CLIPPED, 1 - _CLIPPED])))
    n_after = len(level) - splits
    jumps = (sums[-1] - sums[splits - 1]) / n_after - sums[splits - 1] / splits
    best = np.argmax(jumps**2 * splits * n_after)
    ratio = float(np.exp(jumps[best]))
    return (float(times_s[splits[best]]), round(ratio, 2)) if _is_step(ratio) else None
