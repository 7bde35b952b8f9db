"""A patient with a stimulator, one block at a time, and the probe for lock-on."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from edge.arrays import Floats
from edge.decision import Decision
from edge.decoder import Decoder
from hil_sim._pace import paced
from hil_sim.loop._arms import Dose, Relief, felt_pain
from hil_sim.loop.signals import SignalSource
from hil_sim.loop.stimulator import Artefact, Stimulator
from hil_sim.loop.subject import Subject
from hil_sim.scenarios.schema import StimulatorSettings

COMMAND_TIMEOUT_HOPS = 1.5
_PROBE_WINDOWS = (2, 3, 7)  # the episode ends and stimulation begins, counting begins, and the probe ends
_LEAST_TIME_OFF = 0.25  # a smaller share would make a few decisions look like lock-on

Decide = Callable[[float, Floats], list[Decision]]
"""Takes the time and the signal of a block."""


def own_decoder(subject: Subject, start: datetime) -> Decide:
    """The bundle's decoder, told to expect stimulation."""
    decoder = subject.decoder(start)
    if isinstance(decoder, Decoder):
        decoder.stimulating = True
    return lambda _, block_uv: decoder.push(block_uv)


class Loop:
    """`untreated` is the pain in each block. `direct_gain` is what full amplitude adds to each region's log10 power."""

    def __init__(
        self,
        source: SignalSource,
        untreated: Floats,
        settings: StimulatorSettings,
        sfreq: float,
        hop_s: float,
        direct_gain: Floats | float = 0.0,
    ) -> None:
        self.source, self.untreated, self._direct_gain = source, untreated, direct_gain
        self.dose = Dose.blank(settings, round(sfreq) / sfreq, len(untreated))
        self._stimulator = Stimulator(settings, COMMAND_TIMEOUT_HOPS * max(hop_s, self.dose.step_s))
        self._relief, self._artefact = Relief(settings), Artefact(settings, sfreq, source.rms_uv)

    @property
    def share(self) -> float:
        """Of the full amplitude, in the latest block."""
        return self._stimulator.amplitude_ma / self.dose.settings.max_ma

    def block(self, index: int) -> tuple[float, Floats]:
        """The pain that is felt, and the signal with its artefact."""
        self.dose.deliver(index, self._stimulator, self._relief)
        pain = float(felt_pain(self.untreated[index], self.dose.relief[index]))
        block_uv = self.source.block(pain, self.share * self._direct_gain)
        return pain, self._artefact.added_to(block_uv, index * self.dose.step_s, self._stimulator.amplitude_ma)

    def obey(self, t: float, decisions: list[Decision]) -> None:
        if decisions:
            self._stimulator.command(t, decisions[-1].state == 1)


def time_on_in_low_pain(
    decide: Decide,
    source: SignalSource,
    settings: StimulatorSettings,
    sfreq: float,
    window_s: float,
    episode: tuple[float, Floats | float] | None = None,
) -> float:
    """The share of decisions in state 1 at typical low pain.

    `episode` is a level of pain that comes first, and the direct gain of the full stimulation that it leaves running.
    So a state that is merely held on, between two thresholds, counts too.
    """
    low_from, counted_from, end = (windows * (window_s + 2) for windows in _PROBE_WINDOWS)
    (first_pain, direct_gain), artefact = episode or (0.0, 0.0), Artefact(settings, sfreq, source.rms_uv)
    amplitude_ma, states = settings.max_ma if episode else 0.0, []
    for t in paced(np.arange(0, end, round(sfreq) / sfreq).tolist(), "Probing for lock-on"):
        if t < low_from:
            block_uv = source.block(first_pain)
        else:
            block_uv = artefact.added_to(source.block(0.0, direct_gain), t, amplitude_ma)
        states += [decision.state for decision in decide(t, block_uv) if t >= counted_from]
    return sum(states) / max(len(states), 1)


def lock_on(time_on_stimulated: float, time_on_untouched: float) -> float:
    """The share of the time off that stimulation takes away."""
    return (time_on_stimulated - time_on_untouched) / max(1 - time_on_untouched, _LEAST_TIME_OFF)
