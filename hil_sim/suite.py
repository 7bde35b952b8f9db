"""`painedge hil` from end to end: choose the decoder under test, and run the parity check and the scenarios."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.errors import InputError, require_extra
from edge.manifest import Manifest
from edge.progress import task, track
from edge.stages._resample import PASSBAND_FRACTION
from firmware_params.options import FirmwareOptions
from hil_sim import cyton
from hil_sim.link.wire import SerialWire, Wire
from hil_sim.loop.brain import Brain
from hil_sim.loop.play import Rig, play
from hil_sim.loop.signals import read_signal
from hil_sim.loop.subject import DecoderSubject, Subject, TwinSubject
from hil_sim.mcu.cores import DEFAULT_CORE
from hil_sim.mcu.sources import Firmware
from hil_sim.onset import onset_suite as onset_suite
from hil_sim.options import HilOptions
from hil_sim.parity import check_firmware, check_link
from hil_sim.results.report import Report
from hil_sim.scenarios.files import find_scenarios
from hil_sim.targets.firmware import FirmwareTarget
from hil_sim.targets.runtime import RuntimeTarget
from hil_sim.targets.twin import TwinTarget
from trainer.readers.options import ReadOptions

log = logging.getLogger(__name__)


def decoder_suite(bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> Report:
    """`building` says how to export the firmware under test, if that is not given as a folder."""
    return _run(DecoderSubject(bundle), options, building, reading)


def twin_suite(bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> Report:
    if options.tests_firmware or options.cyton:
        raise InputError(
            f"{bundle.path} runs only on its implant's twin. Leave out --mcu, --port, --firmware, --cyton."
        )
    return _run(TwinSubject(bundle), options, building, reading)


def _run(subject: Subject, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> Report:
    bundle = subject.bundle
    scenarios = find_scenarios(options.scenario or (() if options.tests_firmware else ("all",)), subject)
    if options.seeds:
        scenarios = [scenario.model_copy(update={"seeds": options.seeds}) for scenario in scenarios]
    sfreq = cyton.SFREQ if options.cyton else subject.sfreq
    paths = {options.file, *(scenario.recording for scenario in scenarios)}
    signals: dict[Path | None, Floats] = {
        path: read_signal(path, subject, sfreq, reading, options.channel_map, options.recording)
        for path in paths
        if path
    }
    with ExitStack() as stack:
        parity = None
        if options.tests_firmware:
            firmware = (
                Firmware.read(bundle, options.firmware) if options.firmware else Firmware.export(bundle, building)
            )
            name, open_wire = open_link(firmware, options, stack)
            rig = _firmware_rig(name, subject, firmware, open_wire)
            signal_uv = signals.get(options.file)
            if not options.port:
                with task("Building and checking the firmware"):
                    parity = check_firmware(bundle, options.mcu or DEFAULT_CORE, firmware, signal_uv, options.seed)
            elif not scenarios:
                log.info("Sending some minutes of signal to %s.", options.port)
                parity = check_link(bundle, open_wire(), firmware, signal_uv, options.seed)
        else:
            rig = _cyton_rig(subject) if options.cyton else own_rig(subject)
        brain, outcomes = None, [parity.outcome] if parity else []
        for scenario in track(scenarios, "Playing scenarios"):
            log.info("Scenario %s.", scenario.name)
            if path := scenario.recording or options.file:
                outcomes.append(play(rig, scenario, signals[path], options.seed))
            else:
                brain = brain or Brain(subject)
                outcomes.append(play(rig, scenario, brain, options.seed))
    window_s = subject.window_s if scenarios else None
    report = Report(rig.name, tuple(outcomes), options.seed, parity.figures if parity else {}, window_s=window_s)
    if brain and any(scenario.pain != "natural" and not scenario.recording for scenario in scenarios):
        return replace(report, contrast=brain.contrast, is_clear=brain.is_clear)
    return report


def own_rig(subject: Subject) -> Rig:
    """The bundle's own decoder, in simulated time."""
    if isinstance(subject, DecoderSubject):
        return Rig("the ONNX runtime", subject, subject.sfreq, lambda start: RuntimeTarget(subject, start))
    return Rig("the implant's twin", subject, subject.sfreq, lambda _: TwinTarget(subject))


def open_link(firmware: Firmware, options: HilOptions, stack: ExitStack) -> tuple[str, Callable[[], Wire]]:
    """The name of the board or emulated chip that the options ask for, and a way to open its serial link."""
    require_extra("hil", "Testing firmware")
    if options.port:
        port = stack.enter_context(closing(SerialWire(options.port, options.baud)))
        return f"the firmware at {options.port}", lambda: port
    from hil_sim.mcu.firmware import ChipWire, example_image

    core = options.mcu or DEFAULT_CORE
    image = cache(lambda: example_image(firmware, core))
    return f"the firmware on an emulated {core}", lambda: ChipWire(image())


def _firmware_rig(name: str, subject: Subject, firmware: Firmware, open_wire: Callable[[], Wire]) -> Rig:
    model = subject.bundle.manifest(Manifest).linear

    def open_target(start: datetime) -> FirmwareTarget:
        return FirmwareTarget(open_wire(), firmware.params, model, start)

    return Rig(name, subject, subject.sfreq, open_target)


def _cyton_rig(subject: Subject) -> Rig:
    if os.name != "posix":
        raise InputError("--cyton needs a pseudo-terminal, which Windows does not have. Use Linux, macOS or WSL.")
    top_hz = max(region.high_hz for region in subject.regions)
    if len(subject.channels) > cyton.N_CHANNELS or (subject.sfreq > cyton.SFREQ < top_hz / PASSBAND_FRACTION):
        raise InputError(
            f"A Cyton has {cyton.N_CHANNELS} channels at {cyton.SFREQ:g} Hz, and {subject.bundle.path} reads "
            f"{len(subject.channels)} up to {top_hz:g} Hz. Leave out --cyton."
        )
    require_extra("hil", "The emulated Cyton")
    from hil_sim.targets.cyton import CytonTarget

    return Rig("`painedge run` on an emulated Cyton", subject, cyton.SFREQ, lambda start: CytonTarget(subject, start))
