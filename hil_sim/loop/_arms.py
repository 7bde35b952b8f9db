"""Relief by stimulation, and the ways of timing it that the closed loop is compared with."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from edge.arrays import Bools, Floats
from hil_sim.loop.stimulator import Stimulator
from hil_sim.results.outcome import Arm
from hil_sim.scenarios.schema import MAX_DURATION_S, StimulatorSettings

CLOSED_LOOP, TIMER, YOKED, SCHEDULE = "closed loop", "timer", "yoked", "schedule"
TIMER_PERIOD_S = 600.0
_MIN_TIMER_PERIODS = 7  # so that the timer cannot happen to line up with a short scenario's episodes
_N_LAGS = 61  # a prime, so that the lags share no period with a script or a timer


class Relief:
    """First-order lags of the amplitude: the effect, and the far slower tolerance that erodes it."""

    def __init__(self, settings: StimulatorSettings) -> None:
        self._settings = settings
        self._effect = self._tolerance = 0.0

    def step(self, amplitude_ma: float, duration_s: float) -> float:
        """The share of pain that is taken away."""
        settings = self._settings
        share = amplitude_ma / settings.max_ma
        self._effect -= (share - self._effect) * math.expm1(-duration_s / max(settings.relief_time, 1e-9))
        self._tolerance -= (share - self._tolerance) * math.expm1(-duration_s / max(settings.tolerance_time, 1e-9))
        return settings.relief * self._effect * (1 - settings.tolerance * self._tolerance)


def felt_pain(untreated: Floats | float, relief: Floats | float) -> Floats:
    """Only pain above the typical low is relieved."""
    return untreated - relief * np.maximum(untreated, 0)


@dataclass(frozen=True)
class Dose:
    """What a stimulator did in each step, and the relief that it gave."""

    settings: StimulatorSettings
    step_s: float
    is_on: Bools
    amplitude_ma: Floats
    relief: Floats

    @classmethod
    def blank(cls, settings: StimulatorSettings, step_s: float, n_steps: int) -> Self:
        return cls(settings, step_s, np.zeros(n_steps, bool), np.zeros(n_steps), np.zeros(n_steps))

    @classmethod
    def open_loop(cls, settings: StimulatorSettings, step_s: float, commands: Bools) -> Self:
        """With the stimulator's ramps. Its forced rests guard against a stuck decoder, so they do not apply."""
        stimulator, relief = Stimulator(settings.model_copy(update={"max_on": 2.0 * MAX_DURATION_S})), Relief(settings)
        dose = cls.blank(settings, step_s, len(commands))
        for step, command in enumerate(commands.tolist()):
            stimulator.command(step * step_s, command)
            dose.deliver(step, stimulator, relief)
        return dose

    def deliver(self, step: int, stimulator: Stimulator, relief: Relief) -> None:
        self.amplitude_ma[step] = amplitude_ma = stimulator.step(step * self.step_s, self.step_s)
        self.is_on[step], self.relief[step] = stimulator.is_on, relief.step(amplitude_ma, self.step_s)

    def arm(self, name: str, untreated: Floats, out_of_step: bool = False) -> Arm:
        """`out_of_step` averages over circular lags round the whole run, since one lag may happen to fit the pain."""
        lags = (np.arange(_N_LAGS) + 0.5) * len(untreated) / _N_LAGS if out_of_step else np.zeros(1)
        courses = (felt_pain(untreated, np.roll(self.relief, lag)) for lag in lags.astype(int))
        mean_pain, high_share = np.mean([(felt.mean(), np.mean(felt > 0.5)) for felt in courses], axis=0).tolist()
        mean_ma, hours = float(self.amplitude_ma.mean()), len(untreated) * self.step_s / 3600
        return Arm(
            name,
            mean_pain,
            high_share,
            float(self.is_on.mean()),
            mean_ma,
            charge_mc_per_hour=mean_ma * self.settings.pulse_us * 1e-6 * self.settings.hz * 3600,
            switches_per_hour=np.count_nonzero(np.diff(self.is_on)) / hours,
        )


def timer_commands(n_steps: int, step_s: float, duty: float) -> Bools:
    """On at the start of each period, for what is owed by its end, so that rounding never adds up."""
    n_periods = max(_MIN_TIMER_PERIODS, round(n_steps * step_s / TIMER_PERIOD_S))
    starts = np.arange(n_periods + 1) * n_steps // n_periods
    lengths, n_on = np.diff(starts), np.diff(np.round(duty * starts))
    return np.arange(n_steps) - np.repeat(starts[:-1], lengths) < np.repeat(n_on, lengths)


def schedule_commands(hours_from_peak: Floats, duty: float) -> Bools:
    """On for the hours of the day that lie nearest the peak of pain."""
    nearest_first = np.argsort(np.abs((hours_from_peak + 12) % 24 - 12), kind="stable")
    commands = np.zeros(len(hours_from_peak), bool)
    commands[nearest_first[: round(duty * len(commands))]] = True
    return commands


def all_arms(closed: Dose, untreated: Floats, first_hour_from_peak: float | None) -> list[Arm]:
    """The closed loop, and five other ways to treat the same pain. Pain that keeps no hours has no peak."""
    n_steps, duty = len(untreated), float(closed.is_on.mean())
    hours = (first_hour_from_peak or 0) + np.arange(n_steps) * closed.step_s / 3600

    def open_loop(name: str, commands: Bools, out_of_step: bool = False) -> Arm:
        return Dose.open_loop(closed.settings, closed.step_s, commands).arm(name, untreated, out_of_step)

    return [
        closed.arm(CLOSED_LOOP, untreated),
        open_loop("no stimulation", np.zeros(n_steps, bool)),
        open_loop("constant", np.ones(n_steps, bool)),
        open_loop(TIMER, timer_commands(n_steps, closed.step_s, duty), out_of_step=True),
        closed.arm(YOKED, untreated, out_of_step=True),
        open_loop(SCHEDULE, schedule_commands(hours, duty), out_of_step=first_hour_from_peak is None),
    ]
