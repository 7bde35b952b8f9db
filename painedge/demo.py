"""The demo's steps. Each calls what its own command calls."""

import json
import logging
from dataclasses import asdict, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import Decision
from edge.errors import has_extra
from edge.files._atomic import new_folder, write_file
from edge.sources._board_options import BoardOptions
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from hil_sim.clinic import write_patient
from hil_sim.episode import STAGES, flare, write_playback
from hil_sim.formats.plain import write_edf
from hil_sim.patient import SFREQ, PatientOptions, simulate_patient
from painedge._own_process import hurrying
from painedge.kinds import kind_of
from painedge.streaming import RunOptions, decisions
from painedge.summary import training_lines
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.pipeline import train
from trainer.progress import warnings_only

MARKER = "DEMO.txt"
RECORDING = "flare.edf"
PLAYBACK_SPEED = 60

log = logging.getLogger(__name__)


def run_demo(out: Path, seed: int, force: bool) -> tuple[dict[str, Any], list[str]]:
    """The figures, and lines that tell them."""
    with new_folder(out, MARKER, force) as draft, warnings_only():
        write_file(draft / MARKER, "`painedge demo` made this folder. Everything in it is simulated.\n")
        return _steps(draft, PatientOptions(seed=seed))


def _steps(draft: Path, patient: PatientOptions) -> tuple[dict[str, Any], list[str]]:
    n_steps = 4 + has_extra("hil")
    log.info("[1/%d] Making a virtual patient", n_steps)
    simulated = simulate_patient(patient)
    clip_list = write_patient(simulated, draft / "patient")
    log.info("[2/%d] Training a decoder, and testing it against the clock and against chance", n_steps)
    with hurrying():
        bundle = train(clip_list, draft / "decoder", DataOptions(target="nrs"), TrainOptions(cache=False)).bundle
    log.info("[3/%d] Exporting it to ONNX, fixed point and C", n_steps)
    for target in ("onnx", "fixed", "c"):
        kind_of(bundle).write_export(bundle, target, draft / target, FirmwareOptions(), StimulationOptions(), False)
    log.info("[4/%d] Streaming a flare of pain through BrainFlow's playback board", n_steps)
    later = replace(simulated.clip(0), data_uv=flare(patient), start=simulated.times[-1] + timedelta(days=1))
    write_edf(later, draft / RECORDING)
    stream = _stream(bundle, later.data_uv, draft / "flare.csv")
    write_file(draft / "decisions.jsonl", "".join(json.dumps(asdict(decision)) + "\n" for decision in stream))
    document = bundle.document
    result = document["validation"] | {key: document[key] for key in ("verdict", "verdict_text", "simulated")}
    result |= {"decisions": len(stream), "valid_decisions": sum(decision.valid for decision in stream)}
    lines = ["", *training_lines(document), "", *_stream_lines(stream)]
    if has_extra("hil"):
        from hil_sim.parity import check_firmware

        log.info("[5/5] Running the C on an emulated Cortex-M4")
        parity = check_firmware(bundle)
        keys = ("passed", "decisions", "mismatches", "instructions_per_second", "flash_bytes", "ram_bytes")
        result["firmware"] = {key: getattr(parity, key) for key in keys}
        lines.append(
            f"Emulated Cortex-M4: {parity.mismatches} of {parity.decisions} decisions differ from the reference; "
            f"{parity.instructions_per_second:,.0f} instructions a second, {parity.flash_bytes:,} bytes of flash."
        )
    return result, lines


def _stream(bundle: Bundle, signal_uv: Floats, file: Path) -> list[Decision]:
    write_playback(file, signal_uv, PLAYBACK_SPEED * SFREQ)
    board = BoardOptions(board="playback", file=file, sfreq=SFREQ)
    with decisions(bundle, RunOptions(channel_map=("1,2,3,4",)), board) as stream:
        return list(stream)


def _stream_lines(stream: list[Decision]) -> list[str]:
    rise_s, fall_s = STAGES[0][1], STAGES[0][1] + STAGES[1][1]
    switches = [f"{'high' if b.state else 'low'} at {b.t:.0f} s" for a, b in pairwise(stream) if a.state != b.state]
    return [
        f"Stream: simulated pain rose at {rise_s} s and fell at {fall_s} s. "
        f"The decoder went {', '.join(switches) or 'nowhere'}."
    ]
