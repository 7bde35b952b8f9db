"""Playing one scenario to one decoder under test."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from edge.arrays import Floats
from edge.decision import StreamDecoder
from hil_sim.loop.brain import Brain
from hil_sim.loop.judge import Judge
from hil_sim.loop.pain import Body, control_arms, untreated_pain
from hil_sim.loop.signals import RecordedSignal, SignalSource, SimulatedSignal
from hil_sim.loop.stimulator import Artefact, Stimulator
from hil_sim.loop.subject import NOON, Subject
from hil_sim.loop.trace import Trace
from hil_sim.results.outcome import Arm, Check, Outcome
from hil_sim.scenarios.faults import Injector
from hil_sim.scenarios.schema import FOREIGN, LINK_FAULTS, UNUSABLE, Scenario, StimulatorSettings
from hil_sim.targets.base import Target, TargetCrash

COMMAND_TIMEOUT_HOPS = 1.5
CLEARLY_LOW, CLEARLY_HIGH = 0.25, 0.75
_WARN_FROM_SHARE = 0.1
_PROBE_WINDOWS = (2, 3, 7)  # stimulation begins, counting begins, and the probe ends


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
            judge, arms = run.play(target)
            own_checks = target.checks()
        figures = judge.figures()
        if scenario.stimulator:
            figures["lock_on"] = run.lock_on(scenario.stimulator)
            figures["pain_over_timer"] = arms[0].mean_pain - arms[-1].mean_pain if arms else None
    except TargetCrash as crash:
        return Outcome(name, description, simulated=simulated, crash=str(crash), timeline=run.trace.timeline())
    checks = [Check(key, value, getattr(scenario.expect, key)) for key, value in figures.items()]
    checks += [Check(key, count, 0) for key, count in judge.violations().items()] + own_checks
    warnings = _warnings(figures, scenario, rig.subject)
    return Outcome(
        name, description, tuple(checks), judge.n_decisions, simulated, warnings, arms, timeline=run.trace.timeline()
    )


class _Run:
    def __init__(self, rig: Rig, scenario: Scenario, patient: Brain | Floats, seed: int) -> None:
        self._rig, self._scenario, self._patient, self._seed = rig, scenario, patient, seed
        self.start: datetime = NOON + timedelta(seconds=int((scenario.start_hour - NOON.hour) * 3600))
        self.trace = Trace(scenario, rig.block_s)
        # Made now, since a target in real time would take the wait for a silent board.
        self._signal = self._source(clear=scenario.pain != "natural", wander=scenario.pain == "natural")

    def play(self, target: Target) -> tuple[Judge, tuple[Arm, ...]]:
        rig, scenario, subject = self._rig, self._scenario, self._rig.subject
        source = self._signal
        injector = Injector(scenario.faults, rig.sfreq, source.rms_uv, subject.rail_uv, self._seed)
        can_show = {"stall": target.runs_while_stalled, "reset": subject.warms_up}
        must_detect = [kind for kind in (*UNUSABLE, *FOREIGN) if can_show.get(kind, subject.judges_quality)]
        judge = Judge(scenario.faults, must_detect, subject.window_s, subject.hop_s, subject.onset)
        # A recording has no true pain, so the truth is what the decoder makes of it with no fault.
        undisturbed = None if isinstance(self._patient, Brain) else _Undisturbed(rig, self.start, judge)

        settings, course = scenario.stimulator or StimulatorSettings(), untreated_pain(scenario, self._seed)
        stimulator = Stimulator(settings, COMMAND_TIMEOUT_HOPS * max(subject.hop_s, rig.block_s))
        body, artefact = Body(course, settings), Artefact(settings, rig.sfreq, source.rms_uv)
        n_blocks = math.ceil(scenario.duration / rig.block_s)
        for t in (index * rig.block_s for index in range(n_blocks)):
            pain = body.step(t, rig.block_s, stimulator)
            block_uv = source.block(pain)
            truth = 1 if pain >= CLEARLY_HIGH else 0 if pain <= CLEARLY_LOW else None
            if undisturbed:
                truth = undisturbed.truth(t, block_uv)
            share = stimulator.amplitude_ma / settings.max_ma if scenario.stimulator else None
            for delivery in injector.deliveries(t, artefact.added_to(block_uv, t, stimulator.amplitude_ma)):
                delivery.stimulating = scenario.stimulator is not None
                decisions, now = target.step(delivery), delivery.t + delivery.duration_s
                judge.observe(now, truth, decisions, delivery.link not in ("silent", "unplugged", "stall"))
                self.trace.add(delivery.t, truth if undisturbed else pain, share, decisions)
                if decisions and scenario.stimulator:
                    stimulator.command(now, decisions[-1].state == 1)
        if undisturbed or not scenario.stimulator:
            return judge, ()
        closed = body.arm("closed loop")
        return judge, (closed, *control_arms(course, settings, n_blocks, rig.block_s, closed.duty_cycle))

    def lock_on(self, settings: StimulatorSettings) -> float:
        """How much more of the time the decoder says high when the same typical low pain carries the artefact."""
        rig, shares = self._rig, []
        on_from, counted_from, end = (windows * (rig.subject.window_s + 2) for windows in _PROBE_WINDOWS)
        for amplitude_ma in (0.0, settings.max_ma):
            source, states = self._source(clear=False, wander=False), []
            artefact = Artefact(settings, rig.sfreq, source.rms_uv)
            injector = Injector((), rig.sfreq, source.rms_uv, rig.subject.rail_uv, self._seed)
            with closing(rig.open_target(self.start)) as target:
                for t in np.arange(0, end, rig.block_s).tolist():
                    block_uv = artefact.added_to(source.block(0.0), t, amplitude_ma * (t >= on_from))
                    parts = injector.deliveries(t, block_uv)
                    decisions = [each for part in parts for each in target.step(replace(part, stimulating=True))]
                    states += [decision.state for decision in decisions if t >= counted_from]
            shares.append(sum(states) / max(len(states), 1))
        return shares[1] - shares[0]

    def _source(self, clear: bool, wander: bool) -> SignalSource:
        if not isinstance(self._patient, Brain):
            return RecordedSignal(self._patient, self._rig.sfreq)
        contrast = self._patient.contrast if clear else 1.0
        return SimulatedSignal(self._patient, self._rig.sfreq, self._seed, contrast, wander)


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
        found.append(f"The gate rejects {share:.0%} of this signal with no fault. Play the patient's own with --file.")
    if kinds & {"railed", "flat"} and not subject.judges_quality:
        found.append("An implant judges no signal quality, so it does not go to the safe state.")
    if (figures.get("lock_on") or 0) > (scenario.expect.lock_on or 0.5):
        found.append("The decoder locks on to its own artefact. Change the rate, or train without the bands it hits.")
    return tuple(found)
