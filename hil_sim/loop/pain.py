"""The course of untreated pain."""

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from edge.arrays import Floats
from hil_sim._rhythm import DailyRhythm
from hil_sim.patient import CLASS_GAP_SD, pain_course
from hil_sim.scenarios.schema import Scenario

_GRID_S = 60

Course = Callable[[float], float]


def untreated_pain(scenario: Scenario, seed: int, rhythm: DailyRhythm | None = None) -> Course:
    """Pain at each time: 0 is the patient's typical low, and 1 the typical high."""
    if scenario.pain != "natural":
        edges = [edge for episode in scenario.pain for edge in episode]
        return lambda t: float(bisect_right(edges, t) % 2)
    days = scenario.start_hour / 24 + np.arange(scenario.duration // _GRID_S + 3) * _GRID_S / 86_400
    levels = 0.5 + pain_course(np.random.default_rng([seed, 3]), days, rhythm) / CLASS_GAP_SD

    def natural(t: float) -> float:
        minute, part = divmod(t / _GRID_S, 1)
        return float(levels[int(minute)] * (1 - part) + levels[int(minute) + 1] * part)

    return natural


def _in_blocks(course: Course, duration_s: float, sfreq: float) -> Floats:
    """The pain at the start of each block of round(sfreq) samples."""
    block_s = round(sfreq) / sfreq
    return np.fromiter((course(index * block_s) for index in range(math.ceil(duration_s / block_s))), np.float64)
