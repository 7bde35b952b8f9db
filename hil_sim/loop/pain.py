"""The course of pain, its relief by stimulation, and the ways of stimulating that need no decoder."""

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from hil_sim.loop.stimulator import Stimulator
from hil_sim.patient import CLASS_GAP_SD, pain_course
from hil_sim.results.outcome import Arm
from hil_sim.scenarios.schema import MAX_DURATION_S, Scenario, StimulatorSettings

TIMER_PERIOD_S = 600.0
_MIN_TIMER_PERIODS = 7  # so that the timer cannot happen to line up with a short scenario's episodes
_GRID_S = 60

Course = Callable[[float], float]


def untreated_pain(scenario: Scenario, seed: int) -> Course:
    """Pain at each time: 0 is the patient's typical low, and 1 the typical high."""
    if scenario.pain != "natural":
        edges = [edge for episode in scenario.pain for edge in episode]
        return lambda t: float(bisect_right(edges, t) % 2)
    days = scenario.start_hour / 24 + np.arange(scenario.duration // _GRID_S + 3) * _GRID_S / 86_400
    levels = 0.5 + pain_course(np.random.default_rng([seed, 3]), days) / CLASS_GAP_SD

    def natural(t: float) -> float:
        minute, part = divmod(t / _GRID_S, 1)
        return float(levels[int(minute)] * (1 - part) + levels[int(minute) + 1] * part)

    return natural


class Body:
    """Stimulation takes away up to `relief` of the pain above the typical low, with the time constant `relief_time`."""

    def __init__(self, course: Course, settings: StimulatorSettings) -> None:
        self._course, self._settings = course, settings
        self._effect = self._pain = self._n_high = self._n_on = self._ma = 0.0
        self._n_steps = 0

    def step(self, t: float, duration_s: float, stimulator: Stimulator) -> float:
        """The pain that is felt from `t` on."""
        settings, amplitude_ma = self._settings, stimulator.step(t, duration_s)
        kept = math.exp(-duration_s / max(settings.relief_time, 1e-9))
        self._effect = kept * self._effect + (1 - kept) * amplitude_ma / settings.max_ma
        untreated = self._course(t)
        felt = untreated - settings.relief * self._effect * max(untreated, 0)
        self._n_steps += 1
        self._pain += felt
        self._n_high += felt > 0.5
        self._n_on += stimulator.is_on
        self._ma += amplitude_ma
        return felt

    def arm(self, name: str) -> Arm:
        return Arm(name, *(total / self._n_steps for total in (self._pain, self._n_high, self._n_on, self._ma)))


def control_arms(course: Course, settings: StimulatorSettings, n_steps: int, step_s: float, duty: float) -> list[Arm]:
    """The same pain with no stimulation, with constant stimulation, and with a timer of this duty cycle."""
    unlimited = settings.model_copy(update={"max_on": 2.0 * MAX_DURATION_S})
    period = n_steps / max(_MIN_TIMER_PERIODS, round(n_steps * step_s / TIMER_PERIOD_S))
    arms = []
    for name, share in (("no stimulation", 0.0), ("constant", 1.0), ("timer", duty)):
        stimulator, body, n_on = Stimulator(unlimited), Body(course, settings), 0
        for step in range(n_steps):
            # Each period begins with what is owed, so that rounding never adds up.
            is_on = n_on < round(share * period * (step // period + 1)) and share > 0
            n_on += is_on
            stimulator.command(step * step_s, is_on or share == 1)
            body.step(step * step_s, step_s, stimulator)
        arms.append(body.arm(name))
    return arms
