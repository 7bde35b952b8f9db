"""Whether timing stimulation by the decoder lessens pain, in a patient who is no easier to decode than the real one."""

import math
from dataclasses import astuple, replace
from datetime import datetime

import numpy as np
from scipy.special import stdtrit

from edge.arrays import Floats
from hil_sim._pace import paced
from hil_sim.loop._arms import YOKED, all_arms
from hil_sim.loop._direct_effect import at_patients_amplitude, direct_effect
from hil_sim.loop._evidence import diary_rhythm, held_out_link
from hil_sim.loop._loop import Loop, own_decoder
from hil_sim.loop.brain import Brain
from hil_sim.loop.pain import _in_blocks, untreated_pain
from hil_sim.loop.signals import WANDER_S, SimulatedSignal
from hil_sim.results._comparison import Comparison
from hil_sim.results.outcome import Arm
from hil_sim.scenarios.schema import Scenario, StimulatorSettings

_SEED_STEP = 1_000_003
_SCRIPTED_WANDER_WINDOWS = 2  # a script's episodes are timed in windows, so its drift is too


class Trial:
    """The scenario's pain, once for each of its seeds, with the link that held-out reports showed and their drift."""

    def __init__(self, brain: Brain, scenario: Scenario, seed: int, start: datetime) -> None:
        self._brain, self._scenario, self._seed, self._start = brain, scenario, seed, start
        self.settings = at_patients_amplitude(scenario.stimulator or StimulatorSettings(), brain)
        self.effect = direct_effect(brain, self.settings)
        self._link, self._rhythm = held_out_link(brain), diary_rhythm(brain.subject.bundle)
        self._is_natural = scenario.pain == "natural"
        self.has_link = self._link.auc is not None
        self.drives_toward_high = bool(self.effect.known @ (brain.high - brain.low) > 0)

    def loop(self, number: int, sfreq: float) -> Loop:
        """The patient of one seed. The seeds take the cases of the direct effect in turn."""
        scenario, subject, seed = self._scenario, self._brain.subject, self._seed + number * _SEED_STEP
        untreated = _in_blocks(untreated_pain(scenario, seed, self._rhythm), scenario.duration, sfreq)
        wander_s = WANDER_S
        if not self._is_natural:
            # Each seed joins the script at another point. Otherwise a decoder that is merely off at first, and then
            # on for good, would seem to follow a script that begins in low pain.
            untreated = np.roll(untreated, number * len(untreated) // scenario.seeds)
            wander_s = round(_SCRIPTED_WANDER_WINDOWS * subject.window_s)
        source = SimulatedSignal(self._brain, sfreq, seed, self._link.contrast, wander=True, wander_s=wander_s)
        cases = self.effect.cases
        return Loop(source, untreated, self.settings, sfreq, subject.hop_s, cases[number % len(cases)])

    def compare(self, first: Loop | None = None) -> tuple[tuple[Arm, ...], Comparison]:
        """Each arm's means over the seeds. `first` is the loop of seed 0, if that has been played already."""
        from_peak = self._scenario.start_hour - self._rhythm.peak_hour if self._is_natural else None
        by_seed = []
        for number in paced(range(self._scenario.seeds), "Comparing ways to stimulate"):
            loop = first if first and not number else self._played(number)
            by_seed.append(all_arms(loop.dose, loop.untreated, from_peak))
        closed_pain = np.array([arms[0].mean_pain for arms in by_seed])
        arms = tuple(self._summarised(runs, closed_pain) for runs in zip(*by_seed, strict=True))
        yoked, link = next(arm for arm in arms if arm.name == YOKED), self._link
        return arms, Comparison(
            seeds=len(by_seed),
            verdict=self._brain.subject.bundle.document["verdict"],
            held_out_auc=link.auc,
            contrast=link.contrast,
            benefit=yoked.extra_pain,
            interval=yoked.extra_pain_interval,
            direct_effect=self.effect.text,
        )

    def _played(self, number: int) -> Loop:
        subject = self._brain.subject
        loop, decide = self.loop(number, subject.sfreq), own_decoder(subject, self._start)
        n_seeds = self._scenario.seeds
        for index in paced(range(len(loop.untreated)), f"Seed {number + 1} of {n_seeds}", n_seeds - number - 1):
            t = index * loop.dose.step_s
            loop.obey(t + loop.dose.step_s, decide(t, loop.block(index)[1]))
        return loop

    def _summarised(self, runs: tuple[Arm, ...], closed_pain: Floats) -> Arm:
        """A paired t interval over the seeds, widened by the doubt about the link where the timing is at stake."""
        mean = Arm(runs[0].name, *np.mean([astuple(run)[1:-2] for run in runs], axis=0).tolist())
        extra = np.array([run.mean_pain for run in runs]) - closed_pain
        centre, n_seeds = float(extra.mean()), len(extra)
        if n_seeds < 2:
            return replace(mean, extra_pain=centre)
        # The cases of the direct effect are strata, not samples, once there are two seeds for each.
        n_strata = len(self.effect.cases) if n_seeds >= 2 * len(self.effect.cases) else 1
        squares = sum(each.var() * len(each) for each in (extra[first::n_strata] for first in range(n_strata)))
        degrees = n_seeds - n_strata
        reach = float(stdtrit(degrees, 0.975)) * math.sqrt(squares / degrees / n_seeds)
        if 0 < mean.duty_cycle < 1:  # what timing gains is about in proportion to the AUC's excess over chance
            reach = math.hypot(reach, centre * self._link.relative_error)
        return replace(mean, extra_pain=centre, extra_pain_interval=(centre - reach, centre + reach))
