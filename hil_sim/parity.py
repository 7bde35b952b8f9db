"""Whether the firmware is the decoder that was validated: bit for bit its integer reference, and close to float."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from edge.decision import RECOVERING, WARMING_UP, Decision
from edge.errors import InputError, require_extra
from edge.manifest import Manifest
from edge.stages._gate import UNFAMILIAR
from edge.stages._policy import PolicyState
from firmware_params.loss import float_scores, probability_of, training_rows
from firmware_params.params import FirmwareParams
from firmware_params.reference.decoder import IntegerDecision, ReferenceDecoder
from hil_sim._pace import paced
from hil_sim.link.host import LinkHost
from hil_sim.link.wire import Wire
from hil_sim.loop.brain import Brain
from hil_sim.loop.subject import NOON, DecoderSubject
from hil_sim.mcu.cores import DEFAULT_CORE, Core
from hil_sim.mcu.sources import Firmware
from hil_sim.results.outcome import Check, Outcome, Timeline
from hil_sim.worst_cases import worst_case_counts

if TYPE_CHECKING:
    from hil_sim.mcu.firmware import Bench, Cost

log = logging.getLogger(__name__)

MAX_ERROR_SD = 0.02
MAX_DISAGREEMENT = 0.005
ENOUGH_FOR_A_RATE = 2000  # in fewer decisions, one score that ties with a threshold could exceed that share
SECOND_OF_DAY = NOON.hour * 3600
_SIMULATED_S = 240  # after the first window
_COUNTED_FRAMES = 4
_STEPS = 20  # of progress
_CLEAN = (None, WARMING_UP, RECOVERING, UNFAMILIAR)  # a frame with one of these reasons was itself usable


class IntegerDecoder(Protocol):
    def push(self, counts: Ints) -> list[IntegerDecision]: ...

    def skip(self, n_samples: int) -> list[IntegerDecision]: ...


@dataclass(frozen=True)
class Parity:
    """`ram_bytes` includes `stack_bytes`, and `profile` splits the instructions by function. A board tells no costs."""

    outcome: Outcome
    passed: bool
    decisions: int
    mismatches: int | None = None
    max_error_sd: float | None = None
    state_agreement: float | None = None
    instructions_per_second: int | None = None
    flash_bytes: int | None = None
    ram_bytes: int | None = None
    stack_bytes: int | None = None
    profile: dict[str, int] = field(default_factory=dict)
    longest_call_instructions: int | None = None

    @property
    def figures(self) -> dict[str, Any]:
        """Those that a report does not add up from its outcomes."""
        summed = ("outcome", "passed", "decisions", "mismatches")
        return {name: value for name, value in vars(self).items() if name not in summed}


def check_firmware(
    bundle: str | Path | Bundle,
    mcu: Core = DEFAULT_CORE,
    firmware: Firmware | None = None,
    signal_uv: Floats | None = None,
    seed: int = 0,
) -> Parity:
    """Compile the bundle's C, or else `firmware`, and run it on an emulated core.

    `signal_uv` (channels, samples) is at the bundle's rate, with NaN for lost samples. By default it is simulated.
    """
    require_extra("hil", "The emulated microcontroller")
    from hil_sim.mcu.chip import ChipFault
    from hil_sim.mcu.firmware import Bench, bench_image

    bundle = Bundle.load(bundle)
    firmware = firmware or Firmware.export(bundle)
    trial = _Trial(bundle, firmware.params, signal_uv, seed, bits=32)
    log.info("Compiling the decoder for %s, and running it.", mcu)
    image, benches = bench_image(firmware, mcu), []

    def start() -> Bench:
        benches.append(Bench(image, SECOND_OF_DAY))
        return benches[-1]

    try:
        parity = trial.run(start)
        cost = trial.cost(start())
    except ChipFault as fault:
        return Parity(Outcome("parity", trial.description, simulated=trial.simulated, crash=str(fault)), False, 0)
    stack_bytes = max(bench.chip.stack_bytes for bench in benches)
    deepest: dict[str, Any] = {"ram_bytes": image.static_ram_bytes + stack_bytes, "stack_bytes": stack_bytes}
    return replace(parity, **cost.figures | deepest)


def check_link(
    bundle: Bundle, wire: Wire, firmware: Firmware, signal_uv: Floats | None = None, seed: int = 0
) -> Parity:
    """The same check of the example firmware, at the other end of a serial link."""
    host, trial = LinkHost(wire), _Trial(bundle, firmware.params, signal_uv, seed, bits=24)

    def start() -> LinkHost:
        host.hello(firmware.params.fingerprint)
        host.set_clock(SECOND_OF_DAY)
        return host

    return trial.run(start)


def feed(decoder: Any, values: Floats | Ints, lost: Bools) -> list[Any]:
    """Push (channels, samples) to a float or an integer decoder, skipping the samples marked `lost`."""
    decisions = []
    edges = {*np.linspace(0, len(lost), _STEPS + 1).astype(int).tolist(), *(np.flatnonzero(np.diff(lost)) + 1).tolist()}
    for begin, end in paced(list(pairwise(sorted(edges))), "Comparing the firmware with its reference"):
        decisions += decoder.skip(end - begin) if lost[begin] else decoder.push(values[:, begin:end])
    return decisions


class _Trial:
    """The inputs and the right answers. They are all worked out first, so that a board is never kept waiting."""

    def __init__(self, bundle: Bundle, params: FirmwareParams, signal_uv: Floats | None, seed: int, bits: int) -> None:
        subject = DecoderSubject(bundle)
        self.bundle, self.params, self.simulated = bundle, params, signal_uv is None
        kind = "simulated signal" if self.simulated else "a recording"
        self.description = f"The firmware against its integer reference and float, on {kind} and on worst cases."
        if signal_uv is None:
            signal_uv = _sweep(Brain(subject), seed)
        self.lost: Bools = np.asarray(~np.isfinite(signal_uv).all(axis=0))
        self.counts, self.worst = params.to_counts(np.where(self.lost, 0, signal_uv)), worst_case_counts(params, bits)
        self.floats: list[Decision] = feed(subject.decoder(), signal_uv, self.lost)
        if not any(decision.valid for decision in self.floats):
            raise InputError(
                f"The signal gives no valid decision, which takes {params.front_end.window_frames} s of clean signal. "
                "Give a longer --file, and check its channels with `painedge inspect`."
            )
        self.wanted = self._decide(self._reference)

    def run(self, start: Callable[[], IntegerDecoder]) -> Parity:
        on_signal, on_worst = self._decide(start)
        found, wanted = on_signal + on_worst, self.wanted[0] + self.wanted[1]
        mismatches = sum(ours != theirs for ours, theirs in zip_longest(found, wanted))
        manifest, unit = self.bundle.manifest(Manifest), 2.0**-self.params.model.score_frac_bits
        exact = np.array([decision.score for decision in self.floats], dtype=np.float64)
        scores, states = np.full(len(exact), np.nan), np.zeros(len(exact))
        for index, decision in enumerate(on_signal[: len(exact)]):
            scores[index], states[index] = np.nan if decision.reason else decision.score * unit, decision.state

        # A short recording's scores barely vary, and would make any error look large.
        trained = float_scores(manifest.linear, training_rows(self.bundle).features)
        errors = (scores - exact) / (max(np.nanstd(exact), trained.std() / 10) if np.ptp(trained) else 1.0)
        both, n_valid = ~np.isnan(errors), int(np.sum(~np.isnan(scores) | ~np.isnan(exact)))
        error_sd = float(np.abs(errors[both]).max()) if both.any() else None
        agreement = float(np.sum(both & (states == [decision.state for decision in self.floats])) / n_valid)
        checks = (
            Check("mismatches", mismatches, 0),
            Check("max_error_sd", error_sd, MAX_ERROR_SD),
            Check("validity_disagreement", float(1 - both.sum() / n_valid), MAX_DISAGREEMENT),
            Check("policy_errors", int(np.sum(states != _policy_states(manifest, scores))), 0),
            Check("state_disagreement", 1 - agreement, MAX_DISAGREEMENT if n_valid >= ENOUGH_FOR_A_RATE else None),
        )
        series = {"float score": exact, "firmware score": scores, "error (SD)": errors}
        timeline = Timeline(np.array([decision.t for decision in self.floats]), series)
        outcome = Outcome("parity", self.description, checks, len(found), self.simulated, timeline=timeline)
        if not mismatches and not outcome.passed:
            hint = "The C equals its reference, so check that --uv-per-count suits this signal, or try --bits 32."
            outcome = replace(outcome, warnings=(hint,))
        return Parity(outcome, outcome.passed, len(found), mismatches, error_sd, agreement)

    def cost(self, bench: "Bench") -> "Cost":
        """On frames that are like the signal's, and give valid decisions."""
        front_end = self.params.front_end
        end = front_end.frame_samples * (1 + next(i for i, decision in enumerate(self.floats) if decision.valid))
        feed(bench, self.counts[:, :end], self.lost[:end])
        clean = [index for index in range(end // front_end.frame_samples) if self.floats[index].reason in _CLEAN]
        frames = self.counts[:, :end].reshape(len(self.counts), -1, front_end.frame_samples)[:, clean[:_COUNTED_FRAMES]]
        return bench.cost(frames.reshape(len(frames), -1), front_end.sfreq)

    def _decide(self, start: Callable[[], IntegerDecoder]) -> tuple[list[IntegerDecision], list[IntegerDecision]]:
        on_signal, decoder = feed(start(), self.counts, self.lost), start()
        after_hole = self.worst[:, 1 : 2 * self.params.front_end.frame_samples]
        return on_signal, decoder.push(self.worst) + decoder.skip(1) + decoder.push(after_hole)

    def _reference(self) -> ReferenceDecoder:
        reference = ReferenceDecoder(self.params)
        reference.set_clock(SECOND_OF_DAY)
        return reference


def _policy_states(manifest: Manifest, scores: Floats) -> list[int]:
    """What the float policy makes of the firmware's own scores."""
    policy = PolicyState(manifest.policy)
    return [policy.reset() if np.isnan(s) else policy.step(probability_of(manifest.linear, s)) for s in scores.tolist()]


def _sweep(brain: Brain, seed: int) -> Floats:
    """Pain swings from low to high and back, while the other features vary as they did in training."""
    rng, window = np.random.default_rng(seed), round(brain.subject.window_s)
    seconds = np.arange(window + max(_SIMULATED_S, 2 * window))
    spread = rng.choice(brain._drift, len(seconds) // window + 1)[seconds // window]
    return brain.synth(rng).blocks(brain.log_gain(0.5 - np.cos(2 * np.pi * seconds / max(3 * window, 60))) + spread)
