"""Playing the scenarios to the chip, to the integer reference and to the ONNX graph, and comparing the three."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from edge.bundle import Bundle
from edge.decision import Decision
from edge.errors import InputError
from edge.onset.decoder import OnsetDecoder
from edge.onset.model import Detector, OnsetManifest
from edge.stream import Silence
from firmware_params.onset.params import SCORE_FRAC_BITS, OnsetParams
from firmware_params.onset.reference import OnsetDecision, OnsetReference
from hil_sim.mcu.cores import DEFAULT_CORE, Core
from hil_sim.mcu.image import Image
from hil_sim.onset.eeg import background
from hil_sim.onset.firmware import OnsetBench, OnsetFirmware
from hil_sim.onset.scenarios import SCENARIOS, Measure, Scenario

log = logging.getLogger(__name__)

Z_TOLERANCE = 0.02
MAX_DISAGREEMENT = 0.005
_MISMATCHES = "mismatches"  # with the integer reference


@dataclass(frozen=True)
class Check:
    """It passes if `value` is at most `limit`."""

    scenario: str
    name: str
    value: float
    limit: float
    passed: bool


@dataclass(frozen=True)
class OnsetHil:
    """`ram_bytes` includes the stack. The chip counts instructions, not cycles."""

    passed: bool
    mcu: Core
    decisions: int
    mismatches: int
    instructions_per_second: int
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int
    checks: tuple[Check, ...]


def run_hil(
    bundle: Bundle | Path | str,
    mcu: Core | None = None,
    scenario: str | None = None,
    seed: int = 0,
    firmware: Path | None = None,
) -> OnsetHil:
    """Run one of `SCENARIOS`, or all. `firmware` is a folder from `export --to c`; without it, the C is made afresh."""
    if scenario is not None and scenario not in SCENARIOS:
        raise InputError(f"An onset detector has no scenario '{scenario}'. Give --scenario: {', '.join(SCENARIOS)}.")
    bundle = Bundle.load(bundle)
    detector = bundle.manifest(OnsetManifest).detector
    exported = OnsetFirmware.read(bundle, firmware) if firmware else OnsetFirmware.export(bundle)
    image, params = exported.image(mcu or DEFAULT_CORE), exported.params
    checks, n_decisions = list[Check](), 0
    for name in [scenario] if scenario else SCENARIOS:
        log.info("Scenario %s.", name)
        played = SCENARIOS[name](detector, params, np.random.default_rng(seed))
        on_chip, wanted = play(played, OnsetBench(image)), play(played, OnsetReference(params))
        measures: list[Measure] = [(_MISMATCHES, sum(got != want for got, want in zip_longest(on_chip, wanted)), 0)]
        if len(on_chip) == len(wanted):
            if played.like_float:
                floats = play(played, OnsetDecoder.load(bundle), params.uv_per_count)
                measures.append(("share of decisions unlike ONNX's", disagreement(on_chip, floats), MAX_DISAGREEMENT))
            measures += played.judge(on_chip)
        checks += [Check(name, what, float(value), limit, bool(value <= limit)) for what, value, limit in measures]
        n_decisions += len(wanted)
    instructions_per_second, stack_bytes = _cost(image, detector, params)
    return OnsetHil(
        passed=all(check.passed for check in checks),
        mcu=image.core,
        decisions=n_decisions,
        mismatches=sum(int(check.value) for check in checks if check.name == _MISMATCHES),
        instructions_per_second=instructions_per_second,
        flash_bytes=image.flash_bytes,
        ram_bytes=image.static_ram_bytes + stack_bytes,
        stack_bytes=stack_bytes,
        checks=tuple(checks),
    )


def play(scenario: Scenario, decoder: Any, scale: float = 1) -> list[Any]:
    """The decisions of anything with `push` and `skip`, which is given the counts times `scale`."""
    decisions = []
    for piece in scenario.pieces:
        if isinstance(piece, Silence):
            decisions += decoder.skip(piece.n_samples, piece.reason)
        else:
            decisions += decoder.push(piece * scale)
    return decisions


def disagreement(integers: Sequence[OnsetDecision], floats: Sequence[Decision]) -> float:
    """The share of bins that differ in state, in validity, or by more than Z_TOLERANCE in Z."""
    differ = [
        (ours.state, ours.reason == 0) != (theirs.state, theirs.valid)
        or abs(ours.score / 2**SCORE_FRAC_BITS - (theirs.score or 0)) > Z_TOLERANCE
        for ours, theirs in zip(integers, floats, strict=True)
    ]
    return float(np.mean(differ))


def _cost(image: Image, detector: Detector, params: OnsetParams) -> tuple[int, int]:
    """Instructions for each second of ordinary signal, and bytes of stack."""
    bench, size = OnsetBench(image), params.bin_samples
    counts = params.counts(background(detector, np.random.default_rng(0), 3.0))
    bench.push(counts[:, : -2 * size])
    with bench.chip.counting() as instructions:
        bench.push(counts[:, -2 * size :])
    return round(instructions.total() / (2 * detector.front_end.bin_s)), bench.chip.stack_bytes
