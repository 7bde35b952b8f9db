"""Playing one scenario to one decoder under test."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from edge.arrays import Floats
from edge.decision import StreamDecoder
from hil_sim._pace import paced
from hil_sim.loop._arms import SCHEDULE, TIMER, YOKED
from hil_sim.loop._lock_on import MOST_REFUSED, Probe
from hil_sim.loop._loop import Decide, Loop, own_decoder
from hil_sim.loop._trial import Trial
from hil_sim.loop.brain import Brain
from hil_sim.loop.judge import Judge
from hil_sim.loop.pain import _in_blocks, untreated_pain
from hil_sim.loop.signals import RecordedSignal, SignalSource, SimulatedSignal
from hil_sim.loop.subject import NOON, Subject
from hil_sim.loop.trace import Trace
from hil_sim.results._comparison import Comparison
from hil_sim.results.outcome import Arm, Check, Outcome
from hil_sim.scenarios.faults import Injector
from hil_sim.scenarios.schema import FOREIGN, LINK_FAULTS, UNUSABLE, Scenario, StimulatorSettings
from hil_sim.targets.base import Target, TargetCrash
from trainer.features._background import BACKGROUND

CLEARLY_LOW, CLEARLY_HIGH = 0.25, 0.75
_WARN_FROM_SHARE = 0.1


@dataclass(frozen=True)
class Rig:
    """A decoder under test. `open_target` starts it at a local time, to be fed at `sfreq`."""

    name: str
    subject: Subject
    sfreq: float
    open_target: Callable[[datetime], Target]

    @property
    def block_s(self) -> float:
        return round(self.sfreq) / self.sfreq


def play(rig: Rig, scenario: Scenario, patient: Brain | Floats, seed: int = 0) -> Outcome:
    """`patient` is a virtual brain, or a recording (channels, samples) at the rig's rate."""
    name, description, simulated = scenario.name, scenario.description, isinstance(patient, Brain)
    if not rig.subject.judges_quality and {fault.kind for fault in scenario.faults} & {*LINK_FAULTS} - {"reset"}:
        return Outcome(name, description, simulated=simulated, skipped="An implant has no link that could fail.")
    kinds = {fault.kind for fault in scenario.faults}
    if not rig.subject.judges_quality and kinds & {*FOREIGN}:
        return Outcome(name, description, simulated=simulated, skipped="An implant calls every decision valid.")
    run = _Run(rig, scenario, patient, seed)
    try:
        with closing(rig.open_target(run.start)) as target:
            if target.keeps_order and "reordered-packets" in kinds:
                return Outcome(name, description, simulated=simulated, skipped="A serial link keeps its order.")
            judge = run.play(target)
            own_checks = target.checks()
        figures = judge.figures() | (run.probe_lock_on() if scenario.stimulator else {})
    except TargetCrash as crash:
        return Outcome(name, description, simulated=simulated, crash=str(crash), timeline=run.trace.timeline())
    arms, comparison = run.compare()
    if scenario.stimulator:
        extra_pain = {arm.name: -arm.extra_pain for arm in arms}
        figures |= {f"pain_over_{arm}": extra_pain.get(arm) for arm in (TIMER, YOKED)}
    violations = judge.violations() | ({"worse_than_yoked": int(comparison.harm_shown)} if comparison else {})
    if rig.subject.bundle.document["validation"].get("can_switch") is False:
        violations["cannot_switch"] = 1  # unmistakable pain might move it, though nothing in training did
    checks = [Check(key, value, getattr(scenario.expect, key, None)) for key, value in figures.items()]
    checks += [Check(key, count, 0) for key, count in violations.items()] + own_checks
    warnings = _warnings(figures, scenario, rig.subject)
    if scenario.stimulator:
        warnings += tuple(run.loop_warnings(figures, arms))
    outcome = Outcome(name, description, tuple(checks), judge.n_decisions, simulated, warnings, arms[:4])
    return replace(outcome, timeline=run.trace.timeline(), comparison=comparison, further_arms=arms[4:])


class _Run:
    """Scripted pain is played unmistakably, to test timing and safety. Natural pain is the trial's first seed."""

    def __init__(self, rig: Rig, scenario: Scenario, patient: Brain | Floats, seed: int) -> None:
        self._rig, self._scenario, self._patient, self._seed = rig, scenario, patient, seed
        self.start: datetime = NOON + timedelta(seconds=int((scenario.start_hour - NOON.hour) * 3600))
        self.trace = Trace(scenario, rig.block_s)
        self._trial = None
        if isinstance(patient, Brain) and (scenario.stimulator or scenario.pain == "natural"):
            self._trial = Trial(patient, scenario, seed, self.start)
        self._settings = self._trial.settings if self._trial else scenario.stimulator or StimulatorSettings()
        # Made now, since a target in real time would take the wait for a silent board.
        if self._trial and scenario.pain == "natural":
            self._loop = self._trial.loop(0, rig.sfreq)
        else:
            untreated = _in_blocks(untreated_pain(scenario, seed), scenario.duration, rig.sfreq)
            source = self._source(rig.sfreq, clear=True)
            self._loop = Loop(source, untreated, self._settings, rig.sfreq, rig.subject.hop_s)

    def play(self, target: Target) -> Judge:
        rig, scenario, subject, loop = self._rig, self._scenario, self._rig.subject, self._loop
        injector = Injector(scenario.faults, rig.sfreq, loop.source.rms_uv, subject.rail_uv, self._seed)
        can_show = {"stall": target.runs_while_stalled, "reset": subject.warms_up}
        must_detect = [kind for kind in (*UNUSABLE, *FOREIGN) if can_show.get(kind, subject.judges_quality)]
        judge = Judge(scenario.faults, must_detect, subject.window_s, subject.hop_s, subject.onset)
        # A recording has no true pain, so the truth is what the decoder makes of it with no fault.
        undisturbed = None if isinstance(self._patient, Brain) else _Undisturbed(rig, self.start, judge)
        clean, is_closed = self._source(rig.sfreq) if undisturbed else loop.source, scenario.stimulator is not None

        for index in paced(range(len(loop.untreated)), f"Playing {scenario.name}"):
            t, (pain, block_uv) = index * rig.block_s, loop.block(index)
            truth = 1 if pain >= CLEARLY_HIGH else 0 if pain <= CLEARLY_LOW else None
            if undisturbed:
                truth = undisturbed.truth(t, clean.block(pain))
            for delivery in injector.deliveries(t, block_uv):
                delivery.stimulating = is_closed
                decisions, now = target.step(delivery), delivery.t + delivery.duration_s
                judge.observe(now, truth, decisions, delivery.link not in ("silent", "unplugged", "stall"))
                self.trace.add(delivery.t, truth if undisturbed else pain, loop.share if is_closed else None, decisions)
                if is_closed:
                    loop.obey(now, decisions)
        return judge

    def compare(self) -> tuple[tuple[Arm, ...], Comparison | None]:
        if not (self._trial and self._scenario.stimulator):
            return (), None
        return self._trial.compare(self._loop if self._scenario.pain == "natural" else None)

    def probe_lock_on(self) -> dict[str, float | None]:
        """With what is known of the direct effect, on the target; and with each guess, on the bundle's own decoder."""
        subject, sfreq, effect = self._rig.subject, self._rig.sfreq, self._trial and self._trial.effect
        # The first pain is as unmistakable as a script's, so that the probe begins in state 1.
        high = 0.5 + self._patient.contrast / 2 if isinstance(self._patient, Brain) else 1.0
        probe = Probe(self._target, lambda: self._source(sfreq), self._settings, sfreq, subject.window_s, high)
        lost, refused = probe.lock_on(effect.known if effect else 0.0)
        found: dict[str, float | None] = {"lock_on": lost, "refused_under_stimulation": refused}
        own = replace(
            probe,
            start=lambda: nullcontext(own_decoder(subject, self.start)),
            signal=lambda: self._source(subject.sfreq),
            sfreq=subject.sfreq,
        )
        for side, gain in (("high", effect.toward_high), ("low", effect.toward_low)) if effect else ():
            if gain is not None:
                found[f"lock_on_if_driven_{side}"] = own.lock_on(gain)[0]
        return found

    def loop_warnings(self, figures: dict[str, float | None], arms: tuple[Arm, ...]) -> list[str]:
        """What a pass of the closed loop would otherwise hide."""
        found, limit = [], self._scenario.expect.lock_on
        if not Check("lock_on", figures["lock_on"], limit).passed:
            found.append(
                "The decoder locks on: once it stimulates, it stays on in low pain. Choose a band that stimulation "
                "does not drive toward high pain, a rate whose artefact misses the bands, or a narrower hold zone."
            )
        elif not Check("lock_on", figures.get("lock_on_if_driven_high"), limit).passed:
            found.append(
                "The decoder would lock on if stimulation drove its bands toward high pain. Measure that in the "
                "patient, and give it as biomarker_shift in a scenario."
            )
        elif self._trial and self._trial.drives_toward_high:
            found.append(
                "Stimulation drives the bands toward high pain. That does not hold the state on in typical low pain, "
                "but it may at a higher current, or when the bands drift."
            )
        if (share := figures["refused_under_stimulation"] or 0) > MOST_REFUSED:
            found.append(
                f"Full stimulation makes {share:.0%} of decisions invalid, so it cuts itself off whatever the pain. "
                "Lower the current, move its rate off the bands, or train on clips with stimulation."
            )
        if not self._trial:
            found.append(
                "A recording does not answer stimulation, so lock_on tests the artefact alone. To test the effect on "
                "the bands, play the virtual patient."
            )
        lowest = {arm.name: arm.extra_pain_interval[0] for arm in arms if arm.extra_pain_interval}
        matched = " or the ".join(name for name in (TIMER, SCHEDULE) if lowest.get(name, 0) <= 0)
        if matched and self._trial and self._trial.has_link and lowest.get(YOKED, 0) > 0:
            found.append(f"The closed loop is not shown to beat the {matched}, with equal time on and no decoder.")
        return found

    @contextmanager
    def _target(self) -> Iterator[Decide]:
        """A fresh decoder under test, told to expect stimulation."""
        injector = Injector((), self._rig.sfreq, self._loop.source.rms_uv, self._rig.subject.rail_uv, self._seed)
        with closing(self._rig.open_target(self.start)) as target:
            yield lambda t, block_uv: [
                decision
                for part in injector.deliveries(t, block_uv)
                for decision in target.step(replace(part, stimulating=True))
            ]

    def _source(self, sfreq: float, clear: bool = False) -> SignalSource:
        if not isinstance(self._patient, Brain):
            return RecordedSignal(self._patient, sfreq)
        return SimulatedSignal(self._patient, sfreq, self._seed, self._patient.contrast if clear else 1.0)


class _Undisturbed:
    """The bundle's own decoder on the clean signal."""

    def __init__(self, rig: Rig, start: datetime, judge: Judge) -> None:
        self._subject, self._judge = rig.subject, judge
        self._decoder: StreamDecoder = rig.subject.decoder(start, rig.sfreq)
        self._truth: int | None = None

    def truth(self, t: float, block_uv: Floats) -> int | None:
        """Its state, where the score is beyond that state's threshold too. The recording's own faults are excused."""
        for decision in self._decoder.push(block_uv):
            self._truth = None
            if decision.score is None:
                self._judge.excuse(t + self._subject.window_s + 2)
            elif self._subject.margins(np.array(decision.score))[decision.state] > 0:
                self._truth = decision.state
        return self._truth


def _warnings(figures: dict[str, float | None], scenario: Scenario, subject: Subject) -> tuple[str, ...]:
    found, kinds = [], {fault.kind for fault in scenario.faults}
    if (share := figures["wrong_share_in_fault"] or 0) >= _WARN_FROM_SHARE:
        found.append(f"While the fault lasted, {share:.0%} of decisions were valid but wrong.")
        if "mains" in kinds and subject.judges_quality:
            found[-1] += " Train with --exclude around the mains frequency."
    if (
        kinds & {*FOREIGN, "ecg", "movement", "stimulation", "recorded"}
        and subject.judges_quality
        and not subject.has_gate
    ):
        found.append("This decoder has no gate, so it cannot notice this fault. Train it again, with the gate on.")
    if (share := figures["rejected_share"] or 0) > _WARN_FROM_SHARE:
        retrain = "" if BACKGROUND in subject.bundle.files else ", or train again so that the bundle describes it"
        remedy = f"Play the patient's own with --file{retrain}."
        found.append(f"The gate rejects {share:.0%} of this signal with no fault. {remedy}")
    if kinds & {"railed", "flat"} and not subject.judges_quality:
        found.append("An implant judges no signal quality, so it does not go to the safe state.")
    return tuple(found)
