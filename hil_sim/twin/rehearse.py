"""Runs an exported parameter file on any recording, to see what the implant would have done."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.channels import choose_channels, side_of
from edge.errors import InputError
from firmware_params.implants.export import read_program
from firmware_params.implants.program import LEVELS, Program
from firmware_params.implants.twin import Trace, Twin
from hil_sim.twin.series import Replayed, Series
from trainer.implant.clips import check_rate, resampled
from trainer.readers import ReadOptions, read_recordings
from trainer.recording import Recording

_CHUNK_SAMPLES = 2**17


def run_program(program: Program, recording: Recording, start_s: float = 0) -> Replayed:
    """The implant starts afresh with the recording, in state 0."""
    sensing, twin = program.sensing, Twin(program)
    signal_uv = recording.pick([channel.name for channel in sensing.channels]).on_time_axis()
    signal_uv = resampled(np.asarray(signal_uv, np.float64), recording.sfreq, sensing.sfreq)
    traces = [twin.push(signal_uv[:, at : at + _CHUNK_SAMPLES]) for at in range(0, signal_uv.shape[1], _CHUNK_SAMPLES)]
    trace = Trace.joined(traces)
    return Replayed(program, start_s + trace.t, Series.of_trace(trace))


def _as_trained(recordings: list[Recording], names: list[str], path: Path, mapping: Sequence[str]) -> list[Recording]:
    """Those that have the detector's channels, under its names for them."""
    usable, refusals = [], []
    for recording in recordings:
        try:
            rows = choose_channels(names, recording.channels, mapping, source=str(path), side=side_of(path.as_posix()))
        except InputError as error:
            refusals.append(error)
        else:
            usable.append(replace(recording, data_uv=recording.data_uv[rows], channels=tuple(names), kinds=()))
    if not usable:
        raise refusals[0]
    return usable


def rehearse(
    parameters: Path, path: Path, options: ReadOptions, channel_map: Sequence[str] = ()
) -> tuple[list[Replayed], dict[str, Any]]:
    """Each of the file's recordings that has the channels, laid end to end, and their figures."""
    program, recordings = read_program(parameters), read_recordings(path, options)
    names = [channel.name for channel in program.sensing.channels]
    usable = _as_trained(recordings, names, path, channel_map)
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
    decided = np.concatenate(states)
    vetoed = {"veto_share": float(np.mean(decided >= LEVELS))} if len(program.detectors) == 2 else {}
    return parts, vetoed | {
        "duration_s": starts_s[-1],
        "duty_cycle": float(np.mean(decided == top)),
        "n_switches": n_switches,
        "switches_per_hour": n_switches / (n_decided * program.sensing.interval_ms / 3.6e6),
        "n_over_range": sum(int(np.nansum(part.twin.over_range)) for part in parts),
        "final_state": int(decided[-1]),
        "simulated": any(recording.simulated for recording in usable),
    }
