"""Playing the scenarios to the chip, to the integer reference and to the ONNX graph, and comparing the three."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from edge.bundle import Bundle
from edge.decision import Decision
from edge.errors import InputError, require_extra
from edge.onset.decoder import OnsetDecoder
from edge.onset.model import AnyDetector, OnsetManifest
from edge.progress import track
from edge.sources._stream import Silence
from firmware_params.c_project import link_example
from firmware_params.onset.export import ONSET, coarsest_uv_per_count
from firmware_params.onset.params import FULL_SCALE_COUNTS, SCORE_FRAC_BITS, AnyParams
from firmware_params.onset.reference import REASONS, OnsetDecision, OnsetReference
from firmware_params.options import FirmwareOptions
from firmware_params.reference.decoder import REASONS as LINK_REASONS
from hil_sim._pace import paced
from hil_sim.link.host import LinkHost
from hil_sim.link.wire import SerialWire, Wire
from hil_sim.mcu.cores import DEFAULT_CORE, Core
from hil_sim.mcu.sources import Firmware
from hil_sim.onset._bursts import Burst
from hil_sim.onset.eeg import background
from hil_sim.onset.scenarios import _SET_OFF, SCENARIOS, Measure, Scenario
from hil_sim.options import HilOptions
from hil_sim.results import outcome
from hil_sim.results.report import Report
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from hil_sim.mcu.firmware import Bench, Cost

Z_TOLERANCE = 0.02
MAX_DISAGREEMENT = 0.005
_MISMATCHES = "mismatches"  # with the integer reference
_BINS_A_STEP = 50  # of progress
_RETRAIN = "The detector answers its own artefact. Train it with a --refractory-s of a second more than the burst."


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


def onset_suite(bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> Report:
    """`painedge hil` for an onset detector: on an emulated core, or on the board at `options.port`."""
    if options.cyton or options.file:
        raise InputError(
            f"{bundle.path} is an onset detector, which is tested as firmware. Leave out --cyton and --file."
        )
    names, burst = _scenario_names(options.scenario), Burst(options.burst_s, options.burst_uv)
    firmware = firmware_under_test(bundle, options.firmware, building)
    if options.port:
        require_extra("hil", "Testing firmware")
        with closing(SerialWire(options.port, options.baud)) as wire:
            checks, n_decisions = check_board(bundle, firmware, wire, names, options.seed, burst)
        target, figures = f"the firmware at {options.port}", {"decisions": n_decisions}
    else:
        found = _on_chip(bundle, firmware, options.mcu or DEFAULT_CORE, names, options.seed, burst)
        target, checks = f"the firmware on an emulated {found.mcu}", list(found.checks)
        figures = {key: value for key, value in vars(found).items() if key not in ("passed", "mcu", "checks")}
    outcomes = []
    for name in names:
        own = [check for check in checks if check.scenario == name]
        figures_of = tuple(outcome.Check(check.name, check.value, check.limit) for check in own)
        advice = (_RETRAIN,) if any(check.name == _SET_OFF and not check.passed for check in own) else ()
        outcomes.append(outcome.Outcome(name, checks=figures_of, warnings=advice))
    return Report(target, tuple(outcomes), options.seed, figures)


def run_hil(
    bundle: Bundle | Path | str,
    mcu: Core | None = None,
    scenario: str | None = None,
    seed: int = 0,
    firmware: Path | None = None,
) -> OnsetHil:
    """Run one of `SCENARIOS`, or all. `firmware` is a folder from `export --to c`; without it, the C is made afresh."""
    bundle, names = Bundle.load(bundle), _scenario_names([scenario] if scenario else [])
    return _on_chip(bundle, firmware_under_test(bundle, firmware), mcu or DEFAULT_CORE, names, seed)


def _scenario_names(asked: Sequence[str]) -> list[str]:
    if unknown := [name for name in asked if name not in (*SCENARIOS, "all")]:
        raise InputError(f"An onset detector has no scenario '{unknown[0]}'. Give --scenario: {', '.join(SCENARIOS)}.")
    return [name for name in SCENARIOS if not asked or "all" in asked or name in asked]


def _scenario(name: str, detector: AnyDetector, params: AnyParams, seed: int, burst: Burst | None) -> Scenario:
    own = {"burst": burst} if name == "closed-loop" else {}
    return SCENARIOS[name](detector, params, np.random.default_rng(seed), **own)


def firmware_under_test(
    bundle: Bundle, folder: Path | None = None, building: FirmwareOptions | None = None
) -> Firmware:
    """Unless `building` names a converter, it is a Cyton's, or a finer one if the bundle's signal needs that."""
    building = building or FirmwareOptions()
    if folder:
        firmware = Firmware.read(bundle, folder, ONSET)
        asked = ONSET.params(bundle, building)  # which refuses a width that the detector does not have
        if "uv_per_count" in building.model_fields_set and asked != firmware.params:
            raise InputError(f"{folder} was exported for another --uv-per-count. Leave that out, or export again.")
        return firmware
    if "uv_per_count" not in building.model_fields_set:
        finest = min(building.uv_per_count, coarsest_uv_per_count(bundle.manifest(OnsetManifest).detector))
        building = building.model_copy(update={"uv_per_count": finest})
    return Firmware.export(bundle, building, ONSET)


def _on_chip(
    bundle: Bundle, firmware: Firmware, core: Core, names: Sequence[str], seed: int, burst: Burst | None = None
) -> OnsetHil:
    require_extra("hil", "Testing firmware")
    from hil_sim.mcu.firmware import Bench, ChipWire, bench_image, example_image

    detector, params, image = bundle.manifest(OnsetManifest).detector, firmware.params, bench_image(firmware, core)
    checks, n_decisions = list[Check](), 0
    for name in track(names, "Playing scenarios"):
        played = _scenario(name, detector, params, seed, burst)
        wanted = play(played, OnsetReference(params))
        got = play(played, Bench(image, kind=ONSET))
        measures = list(_measures(bundle, params, played, got, wanted))
        if name == "faults" and got == wanted and link_example(ONSET) in firmware.sources:
            linked = _over_link(played, ChipWire(example_image(firmware, core)), params)
            measures.append(("mismatches over the serial link", _n_unlike(linked, _without_margins(wanted)), 0))
        checks += _checks(name, measures)
        n_decisions += len(wanted)
    cost = _cost(Bench(image, kind=ONSET), detector, params)
    return OnsetHil(
        passed=all(check.passed for check in checks),
        mcu=core,
        decisions=n_decisions,
        mismatches=sum(int(check.value) for check in checks if check.name == _MISMATCHES),
        instructions_per_second=cost.profile.total(),
        flash_bytes=cost.flash_bytes,
        ram_bytes=cost.ram_bytes,
        stack_bytes=cost.stack_bytes,
        checks=tuple(checks),
    )


def check_board(
    bundle: Bundle, firmware: Firmware, wire: Wire, names: Sequence[str], seed: int, burst: Burst | None = None
) -> tuple[list[Check], int]:
    """The checks of the example firmware at the end of `wire`, and the number of decisions behind them."""
    detector, params = bundle.manifest(OnsetManifest).detector, firmware.params
    checks, n_decisions = list[Check](), 0
    for name in track(names, "Playing scenarios"):
        played = _scenario(name, detector, params, seed, burst)
        # The link carries 24 bits.
        most = FULL_SCALE_COUNTS
        played = replace(
            played, pieces=[p if isinstance(p, Silence) else p.clip(-most - 1, most) for p in played.pieces]
        )
        wanted = _without_margins(play(played, OnsetReference(params)))
        checks += _checks(name, list(_measures(bundle, params, played, _over_link(played, wire, params), wanted)))
        n_decisions += len(wanted)
    return checks, n_decisions


def _over_link(scenario: Scenario, wire: Wire, params: AnyParams) -> list[OnsetDecision]:
    host = LinkHost(wire)
    host.hello(params.fingerprint)
    own = {number: REASONS.index(reason) for number, reason in enumerate(LINK_REASONS) if reason in REASONS}
    step = _BINS_A_STEP * params.bin_samples
    pieces = [
        part
        for piece in scenario.pieces
        for part in ([piece] if isinstance(piece, Silence) else np.hsplit(piece, range(step, piece.shape[1], step)))
    ]
    found = [
        each for piece in paced(pieces, "Sending signal") for each in play(replace(scenario, pieces=[piece]), host)
    ]
    return [OnsetDecision(each.score, 0, each.state, own.get(each.reason, -1)) for each in found]


def _without_margins(decisions: Sequence[OnsetDecision]) -> list[OnsetDecision]:
    return [each._replace(margin=0) for each in decisions]


def _n_unlike(got: Sequence[OnsetDecision], wanted: Sequence[OnsetDecision]) -> int:
    return sum(ours != theirs for ours, theirs in zip_longest(got, wanted))


def _measures(
    bundle: Bundle, params: AnyParams, played: Scenario, got: Sequence[OnsetDecision], wanted: Sequence[OnsetDecision]
) -> Iterator[Measure]:
    yield _MISMATCHES, _n_unlike(got, wanted), 0
    if len(got) == len(wanted):
        if played.like_float:
            floats = play(played, OnsetDecoder.load(bundle), params.uv_per_count)
            yield "share of decisions unlike ONNX's", disagreement(got, floats), MAX_DISAGREEMENT
        yield from played.judge(got)


def _checks(scenario: str, measures: Sequence[Measure]) -> list[Check]:
    return [Check(scenario, what, float(value), limit, bool(value <= limit)) for what, value, limit in measures]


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


def _cost(bench: "Bench", detector: AnyDetector, params: AnyParams) -> "Cost":
    """On 0.3 s of ordinary signal, once the detector has settled."""
    counts = params.counts(background(detector, np.random.default_rng(0), 3.0))
    n_measured = round(0.3 / detector.front_end.bin_s) * params.bin_samples
    bench.push(counts[:, :-n_measured])
    return bench.cost(counts[:, -n_measured:], detector.front_end.sfreq)
