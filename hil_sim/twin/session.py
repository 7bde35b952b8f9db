"""An RC+S session, cut into segments that each have one program and one row for every FFT."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from firmware_params.implants.program import Program
from hil_sim.twin.logs import STREAMS, Logs, fft_numbers, read_logs
from hil_sim.twin.settings import Programs
from trainer.readers.formats import reading
from trainer.readers.rcs import Packets, Run, SettingsHistory, read_packets, runs, session_folder

SETTINGS_FILE = "DeviceSettings.json"
LONGEST_SILENCE_S = 60  # more than the longest FFT interval; after it a new segment starts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Segment:
    """`stamped_s` is the tick of each FFT's packet, on the clock of `run`; NaN where none came.

    `restarts` are the rows before which the FFTs may have lost their rhythm. `run` is None if no signal was streamed.
    """

    program: Program
    run: Run | None
    stamped_s: Floats
    restarts: Ints
    logs: Logs

    @property
    def t(self) -> Floats:
        steady_s = np.arange(len(self.stamped_s)) * self.program.sensing.interval_ms / 1000
        return steady_s + np.nanmedian(self.stamped_s - steady_s)


def load_segments(path: Path) -> list[Segment]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Give an RC+S session folder, the one with {SETTINGS_FILE} in it.")
    if path.is_file() and path.suffix.lower() != ".json":
        raise InputError(f"{path} is no RC+S session folder. To run exported settings on it, add --parameters FILE.")
    folder = path if (path / SETTINGS_FILE).is_file() else session_folder(path)
    if not (folder / SETTINGS_FILE).is_file():
        raise InputError(f"{folder} has no {SETTINGS_FILE}, which alone holds the bands. Copy it from the host.")
    with reading(folder):
        programs = Programs(SettingsHistory.load(folder), folder / SETTINGS_FILE)
        clock = signal = read_packets(folder, "time")
        streams: dict[str, Packets] = {}
        for name in STREAMS:
            streams[name] = read_packets(folder, name, clock=clock or None)
            clock = clock or streams[name]
        if not any(streams.values()):
            raise InputError(
                f"{folder} logged no power, FFT or detector packet, so there is nothing to compare the twin with. "
                "Choose a session that streamed one of them, or try exported settings on it with --parameters."
            )
        if not signal:
            log.warning("%s has no time-domain packet, so the twin starts from what the device logged.", folder)
        segments = list(_segments(streams, runs(signal, programs.history) if signal else [], programs))
    programs.account(any_usable=bool(segments))
    return segments


def _segments(streams: dict[str, Packets], all_runs: list[Run], programs: Programs) -> Iterator[Segment]:
    """The packets of all streams in order of time, cut wherever the program or the run changes."""
    packets = sorted(
        (device_s, name, index, number)
        for name, stream in streams.items()
        for index, (device_s, number) in enumerate(zip(stream.device_s.tolist(), programs.of(stream), strict=True))
        if number is not None
    )
    if not packets:
        return
    times_s = np.array([packet[0] for packet in packets])
    in_run = (np.searchsorted([run.starts_s[0] for run in all_runs], times_s, side="right") - 1).clip(min=0)
    changes = np.diff([packet[3] for packet in packets]) | np.diff(in_run) | (np.diff(times_s) > LONGEST_SILENCE_S)
    for first, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(packets)]):
        program, run = programs.known[packets[first][3]], all_runs[in_run[first]] if all_runs else None
        own = {name: np.array([each[2] for each in packets[first:stop] if each[1] == name], int) for name in streams}
        parts = {
            name: Packets(
                tuple(stream.records[i] for i in own[name]), stream.device_s[own[name]], stream.stamps[own[name]]
            )
            for name, stream in streams.items()
        }
        rows, stamped_s, restarts = fft_numbers(parts, program.sensing.interval_ms / 1000)
        logs = read_logs(parts, rows, program, programs.first_streamed_bin(parts["fft"]), len(stamped_s))
        yield Segment(
            program, run if run and run.recording.sfreq == program.sensing.sfreq else None, stamped_s, restarts, logs
        )
