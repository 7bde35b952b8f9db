"""The probe for lock-on: whether stimulation keeps itself on once the pain has gone."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.arrays import Floats
from hil_sim._pace import paced
from hil_sim.loop._loop import Decide
from hil_sim.loop.signals import SignalSource
from hil_sim.loop.stimulator import Artefact
from hil_sim.scenarios.schema import StimulatorSettings

MOST_REFUSED = 0.25  # beyond this, the state is off because the decoder is blind, and not because pain is low
_PROBE_WINDOWS = (2, 3, 7)  # the episode ends and stimulation begins, counting begins, and the probe ends
_LEAST_TIME_OFF = 0.25  # a smaller share would make a few decisions look like lock-on
_CURRENTS = (1.0, 0.5, 0.25, 0.125)  # as shares of the full one


@dataclass(frozen=True)
class Probe:
    """Each run starts a fresh decoder on the same signal. `episode_pain` must be enough to turn the state on."""

    start: Callable[[], AbstractContextManager[Decide]]
    signal: Callable[[], SignalSource]
    settings: StimulatorSettings
    sfreq: float
    window_s: float
    episode_pain: float

    def lock_on(self, direct_gain: Floats | float) -> tuple[float, float]:
        """The share of the time off that stimulation takes away, and of decisions that full stimulation makes invalid.

        A gate that refuses full stimulation turns it off, but the ramp passes through every lesser current, and the
        loop can hang there. So the current is halved until the decoder sees again, and the worst counts.
        """
        (on_untouched, refused_untouched), runs = self._untouched, []
        for share in _CURRENTS:
            runs.append(self._run(self.episode_pain, share * self.settings.max_ma, share * direct_gain))
            if runs[-1][1] - refused_untouched <= MOST_REFUSED:
                break
        lost = (max(on for on, _ in runs) - on_untouched) / max(1 - on_untouched, _LEAST_TIME_OFF)
        return lost, max(runs[0][1] - refused_untouched, 0.0)

    @cached_property
    def _untouched(self) -> tuple[float, float]:
        return self._run(0.0, 0.0, 0.0)

    def _run(self, first_pain: float, amplitude_ma: float, direct_gain: Floats | float) -> tuple[float, float]:
        """The shares of decisions that are on, and invalid, in the typical low pain that follows `first_pain`.

        So a state that is merely held on, between two thresholds, counts too.
        """
        low_from, counted_from, end = (windows * (self.window_s + 2) for windows in _PROBE_WINDOWS)
        source, counted = self.signal(), []
        artefact = Artefact(self.settings, self.sfreq, source.rms_uv)
        what = f"Probing for lock-on at {amplitude_ma:g} mA"
        with self.start() as decide:
            for t in paced(np.arange(0, end, round(self.sfreq) / self.sfreq).tolist(), what):
                if t < low_from:
                    block_uv = source.block(first_pain)
                else:
                    block_uv = artefact.added_to(source.block(0.0, direct_gain), t, amplitude_ma)
                counted += [decision for decision in decide(t, block_uv) if t >= counted_from]
        n_counted = max(len(counted), 1)
        return sum(each.state for each in counted) / n_counted, sum(not each.valid for each in counted) / n_counted
