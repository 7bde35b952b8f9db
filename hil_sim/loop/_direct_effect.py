"""What stimulation does to the decoder's bands directly, apart from relieving pain and adding artefact."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from firmware_params.implants.findings import Response
from hil_sim.loop.brain import Brain
from hil_sim.scenarios.schema import StimulatorSettings

TRIAL_SHIFT = 0.5  # of the class gap, which takes typical low pain to the boundary between the classes
_LEAST_RATIO = 0.01  # of power


@dataclass(frozen=True)
class DirectEffect:
    """Log10 gains of each region at full amplitude. What is not known is tried both ways; see `cases`."""

    known: Floats
    text: str
    toward_high: Floats | None = None
    toward_low: Floats | None = None

    @property
    def cases(self) -> list[Floats]:
        return [each for each in (self.known, self.toward_high, self.toward_low) if each is not None]


def direct_effect(brain: Brain, settings: StimulatorSettings) -> DirectEffect:
    """From the scenario, or else from the bundle's measured response to current, or else a trial of both signs."""
    gap = brain.high - brain.low
    if (shift := settings.biomarker_shift) is not None:
        moved = f"{abs(shift):.0%} of the way to {'high' if shift > 0 else 'low'} pain" if shift else "only by relief"
        return DirectEffect(shift * gap, f"Stimulation moves the bands {moved}.")
    # For each region: what is known, the end toward high pain, and the end toward low pain.
    gains, measured = np.outer((0, TRIAL_SHIFT, -TRIAL_SHIFT), gap), []
    for region, response in brain.subject._responses().items():
        if not len(found_gains := _measured_gains(response, settings.max_ma)):
            continue
        toward_high = found_gains[np.argmax(found_gains * np.sign(gap[region]))]  # the worst counts
        gains[:, region] = toward_high
        measured.append(f"{response.band} by {10**toward_high - 1:+.0%}")
    found = [f"As measured, {settings.max_ma:g} mA changes {' and '.join(measured)}."] if measured else []
    if np.array_equal(gains[1], gains[2]):
        return DirectEffect(gains[0], " ".join(found))
    bands = "the other bands" if measured else "the bands"
    found.append(f"What stimulation does to {bands} is not known, so both signs are tried.")
    return DirectEffect(gains[0], " ".join(found), gains[1], gains[2])


def _measured_gains(response: Response, amplitude_ma: float) -> Floats:
    """Log10 gains: one for a trend, each level's if it is no trend, and none if the record shows no effect."""
    if response.effect == "mixed":
        return np.log10(np.maximum([level.ratio for level in response.levels], _LEAST_RATIO))
    if response.effect not in ("raises", "lowers") or response.per_ma is None:
        return np.empty(0)
    reach_ma = min(amplitude_ma, highest_ma(response) or amplitude_ma)  # nothing is extrapolated
    return reach_ma * np.log10([max(1 + response.per_ma, _LEAST_RATIO)])


def highest_ma(response: Response) -> float:
    return max((level.high_ma for level in response.levels), default=0.0)


def at_patients_amplitude(settings: StimulatorSettings, brain: Brain) -> StimulatorSettings:
    """Unless the scenario sets `max_ma`, it is the highest current at which the response was measured."""
    used_ma = max(map(highest_ma, brain.subject._responses().values()), default=0.0)
    if "max_ma" in settings.model_fields_set or not used_ma:
        return settings
    return settings.model_copy(update={"max_ma": used_ma})
