"""A patient with a stimulator, one block at a time."""

from collections.abc import Callable
from datetime import datetime

from edge.arrays import Floats
from edge.decision import Decision
from edge.decoder import Decoder
from hil_sim.loop._arms import Dose, Relief, felt_pain
from hil_sim.loop.signals import SignalSource
from hil_sim.loop.stimulator import Artefact, Stimulator
from hil_sim.loop.subject import Subject
from hil_sim.scenarios.schema import StimulatorSettings

COMMAND_TIMEOUT_HOPS = 1.5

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
