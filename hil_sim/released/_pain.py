"""The body and the control arms, now parts of `hil_sim.loop._loop` and `hil_sim.loop._arms`."""

import numpy as np

from hil_sim.loop._arms import TIMER, Dose, Relief, felt_pain, timer_commands
from hil_sim.loop.pain import Course
from hil_sim.loop.stimulator import Stimulator
from hil_sim.results.outcome import Arm
from hil_sim.scenarios.schema import StimulatorSettings


class Body:
    def __init__(self, course: Course, settings: StimulatorSettings) -> None:
        self._course, self._relief = course, Relief(settings)
        self._totals, self._n_steps = np.zeros(4), 0

    def step(self, t: float, duration_s: float, stimulator: Stimulator) -> float:
        amplitude_ma = stimulator.step(t, duration_s)
        felt = float(felt_pain(self._course(t), self._relief.step(amplitude_ma, duration_s)))
        self._totals += felt, felt > 0.5, stimulator.is_on, amplitude_ma
        self._n_steps += 1
        return felt

    def arm(self, name: str) -> Arm:
        return Arm(name, *(self._totals / self._n_steps).tolist())


def control_arms(course: Course, settings: StimulatorSettings, n_steps: int, step_s: float, duty: float) -> list[Arm]:
    untreated = np.array([course(step * step_s) for step in range(n_steps)])
    return [
        Dose.open_loop(settings, step_s, timer_commands(n_steps, step_s, share)).arm(name, untreated)
        for name, share in (("no stimulation", 0.0), ("constant", 1.0), (TIMER, duty))
    ]
