"""A timeline of fixed size, however long the run."""

import math
from collections.abc import Sequence

import numpy as np

from edge.decision import Decision
from hil_sim.results.outcome import Timeline
from hil_sim.scenarios.schema import Scenario

MAX_POINTS = 1440
_SERIES = ("pain", "stimulation", "probability", "state", "invalid")


class Trace:
    def __init__(self, scenario: Scenario, step_s: float) -> None:
        self._faults = tuple((fault.kind, fault.at, fault.end) for fault in scenario.faults)
        self._bin_s = step_s * math.ceil(scenario.duration / step_s / MAX_POINTS)
        self._n_bins = math.ceil(scenario.duration / self._bin_s)
        self._totals, self._counts = ({name: [0.0] * self._n_bins for name in _SERIES} for _ in range(2))

    def add(self, t: float, pain: float | None, stimulation: float | None, decisions: Sequence[Decision]) -> None:
        """`stimulation` is a share of the full amplitude."""
        at = min(int(t / self._bin_s + 1e-6), self._n_bins - 1)
        values = [("pain", pain), ("stimulation", stimulation)]
        for decision in decisions:
            values += [
                ("probability", decision.probability),
                ("state", decision.state),
                ("invalid", not decision.valid),
            ]
        for name, value in values:
            if value is not None:
                self._totals[name][at] += value
                self._counts[name][at] += 1

    def timeline(self) -> Timeline:
        with np.errstate(invalid="ignore"):
            series = {name: np.divide(self._totals[name], self._counts[name]) for name in _SERIES}
        return Timeline((np.arange(self._n_bins) + 1) * self._bin_s, series, self._faults)
