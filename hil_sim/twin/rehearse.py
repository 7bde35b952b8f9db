"""Runs an exported parameter file on any recording, to see what the implant would have done."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from firmware_params.implants.export import read_program
from firmware_params.implants.program import LEVELS, Program
from firmware_params.implants.twin import Trace, Twin
from hil_sim.twin.series import Replayed, Series
from trainer.data.catalogue import side_of
from trainer.implant.clips import check_rate, resampled
from trainer.readers import ReadOptions, read_recordings
from trainer.recording import Recording, find_channel

_CHUNK_SAMPLES = 2**17
_IMPLANT = re.compile(r"(left|right|implant\d)_(.+)")  # how training tells apart two implants' channels

log = logging.getLogger(__name__)


def run_program(program: Program, recording: Recording, start_s: float = 0) -> Replayed:
    """The implant starts afresh with the recording, in state 0."""
    sensing, twin = program.sensing, Twin(program)
    signal_uv = recording.pick([channel.name for channel in sensing.channels]).on_time_axis()
    signal_uv = resampled(np.asarray(signal_uv, np.float64), recording.sfreq, sensing.sfreq)
    traces = [twin.push(signal_uv[:, at : at + _CHUNK_SAMPLES]) for at in range(0, signal_uv.shape[1], _CHUNK_SAMPLES)]
    trace = Trace.joined(traces)
    return Replayed(program, start_s + trace.t, Series.of_trace(trace))


def _as_trained(recording: Recording, names: list[str], path: Path) -> Recording:
    """One implant's own file has `ch0` for what training on two implants called `left_ch0`."""
    channels, side = list(recording.channels), side_of(path.as_posix())
    for name in names:
        match = _IMPLANT.fullmatch(name)
        if not match or find_channel(name, channels) is not None or (row := find_channel(match[2], channels)) is None:
            continue
        if {side, match[1]} == {"left", "right"}:
            raise InputError(f"The detector reads {name}, and {path} names the {side} side. Give the {match[1]} one's.")
        if side != match[1]:
            log.warning("%s is taken as %s. Check that %s is from that implant.", channels[row], name, path)
        channels[row] = name
    return replace(recording, channels=tuple(channels))


def rehearse(parameters: Path, path: Path, options: ReadOptions) -> tuple[list[Replayed], dict[str, Any]]:
    """Each of the file's recordings that has the channels, laid end to end, and their figures."""
    program, recordings = read_program(parameters), read_recordings(path, options)
    names = [channel.name for channel in program.sensing.channels]
    recordings = [_as_trained(recording, names, path) for recording in recordings]
    usable = [each for each in recordings if all(find_channel(name, each.channels) is not None for name in names)]
    if not usable:
        offered = ", ".join(dict.fromkeys(name for recording in recordings for name in recording.channels))
        raise InputError(f"{parameters} reads {', '.join(names)}, but {path} has {offered}. Give a recording of those.")
    if not program.detectors:
        raise InputError(f"{parameters} has no detector that reads a band. Export it again.")
    for recording in usable:
        check_rate(program.sensing, recording.sfreq, str(path))
    starts_s = np.cumsum([0, *(recording.duration_s for recording in usable)]).tolist()
    parts = [run_program(program, recording, start_s) for recording, start_s in zip(usable, starts_s, strict=False)]
    states = [part.twin.state[~np.isnan(part.twin.state)] for part in parts]
    if not (n_decided := sum(map(len, states))):
        raise InputError(f"{path} has no unbroken {program.update_s:g} s for one update. Give a longer recording.")
    top = len(program.detectors[0].thresholds)
    n_switches = sum(part.twin.n_switches for part in parts)
    return parts, {
        "duration_s": starts_s[-1],
        "duty_cycle": float(np.mean(np.concatenate(states) % LEVELS == top)),
        "n_switches": n_switches,
        "switches_per_hour": n_switches / (n_decided * program.sensing.interval_ms / 3.6e6),
        "n_over_range": sum(int(np.nansum(part.twin.over_range)) for part in parts),
        "final_state": int(np.concatenate(states)[-1]),
        "simulated": any(recording.simulated for recording in usable),
    }
