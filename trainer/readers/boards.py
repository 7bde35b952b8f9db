"""Files from BrainFlow boards: BrainFlow's CSV, the OpenBCI GUI's text, and our own `run --record`."""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.stream import Silence
from edge.stream_file import StreamFile
from trainer.readers.channels import check_span
from trainer.readers.delimited import number_rows
from trainer.readers.markers import trigger_events
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import UNIX_1990_S, UNIX_2100_S, as_gaps, lost_in_silences, usual_step
from trainer.recording import Gap, Recording
from trainer.tables.numbers import is_number
from trainer.tables.text import read_text

# Boards that share a layout differ only in their channel names; these are taken first.
_USUAL_BOARDS = ("cyton", "cyton_daisy", "synthetic", "ganglion", "muse_2", "unicorn", "crown")
_COUNTER_PERIOD = 256


def is_brainflow(rows: Floats) -> bool:
    """BrainFlow writes Unix time in the last column but one, before the markers."""
    return rows.shape[1] > 3 and bool(UNIX_1990_S < np.median(rows[:, -2]) < UNIX_2100_S)


@cache
def _layouts() -> dict[str, dict[str, Any]]:
    from brainflow.board_shim import BoardIds, BoardShim
    from brainflow.exit_codes import BrainFlowError

    BoardShim.disable_board_logger()
    layouts = {}
    for board in BoardIds:
        try:
            layout = BoardShim.get_board_descr(board.value)
        except BrainFlowError:
            continue
        if layout.get("eeg_channels"):
            layouts[board.name.lower().removesuffix("_board")] = layout
    return layouts


def _layout(path: Path, rows: Floats, options: ReadOptions) -> dict[str, Any]:
    fitting = {name: layout for name, layout in _layouts().items() if layout["num_rows"] == rows.shape[1]}
    if options.file_board:
        names = [
            name for name in fitting if name == options.file_board.lower().replace("-", "_").removesuffix("_board")
        ]
    else:
        sfreq = options.sfreq or 1 / (usual_step(rows[:, -2]) or np.inf)
        names = [name for name, layout in fitting.items() if 0.8 < sfreq / layout["sampling_rate"] < 1.2]
        names = [name for name in names if name in _USUAL_BOARDS] or names or list(fitting)
    if len({(fitting[name]["sampling_rate"], *fitting[name]["eeg_channels"]) for name in names}) != 1:
        raise InputError(
            f"{path} is a BrainFlow file of {rows.shape[1]} columns, and its board is not clear. "
            f"Give --file-board; these have that many: {', '.join(fitting) or 'none'}."
        )
    return fitting[names[0]]


def from_brainflow(path: Path, rows: Floats, options: ReadOptions) -> Recording:
    layout = _layout(path, rows, options)
    columns = layout["eeg_channels"]
    names = layout.get("eeg_names", "").split(",")
    recording = Recording(
        rows[:, columns].T.copy(),
        float(layout["sampling_rate"]),
        tuple(names if len(names) == len(columns) and all(names) else (f"ch{n}" for n in range(1, len(columns) + 1))),
        "brainflow",
        simulated=layout["name"] == "Synthetic",
    )
    return _timed(path, recording, rows[:, layout["package_num_channel"]], rows[:, -2], rows[:, -1])


def read_openbci(path: Path, options: ReadOptions) -> list[Recording]:
    """Version 5 and later name their columns. Older files hold a counter, the channels, and three of motion."""
    text = read_text(path)
    opening = re.match(r"\s*(?:%[^\n]*\n\s*)*(Sample Index[^\n]*\n)?", text)
    assert opening  # every part of the pattern is optional
    body = text[opening.end() :]
    delimiter = "\t" if "\t" in body[:200] else ","
    if re.match(r"\d+(,\d+)?, -?\d+,\d+, ", body):  # the GUI follows the computer's locale, but parts cells by ", "
        body = re.sub(r",(?=\d)", ".", body)
    cells = [cell.strip() for cell in body.partition("\n")[0].split(delimiter)]
    width = next((index for index, cell in enumerate(cells) if not is_number(cell)), len(cells))
    rate = re.search(r"Sample Rate = (\d+\.?\d*)", opening[0])
    if width < 2 or not (rate or options.sfreq):
        raise InputError(f"{path} lacks its samples or its `%Sample Rate` line. Copy it again, or give --sfreq.")
    header = [name.strip() for name in (opening[1] or "").split(delimiter)][:width]
    columns = [index for index, name in enumerate(header) if name.startswith("EXG")]
    if not columns:
        stated = re.search(r"Number of channels = (\d+)", opening[0])
        n_channels = int(stated[1]) if stated else max(n for n in (1, 4, 8, 16) if n < width)
        width = min(n_channels + 1, width)  # motion is on some lines only
        columns = list(range(1, width))
    rows = number_rows(path, body, delimiter, opening[0].count("\n") + 1, width)
    recording = Recording(
        rows[:, columns].T.copy(),
        float(rate[1]) if rate else options.sfreq or 0.0,
        tuple(f"EXG Channel {number}" for number in range(len(columns))),
        "openbci",
        simulated="synthetic" in opening[0].lower(),
    )
    if "Timestamp" in header:
        stamps = rows[:, header.index("Timestamp")]
    else:  # old files end in a time of day, and from version 4 in Unix milliseconds
        stamps = np.array(re.findall(r"[,\t] ?(\d{13}) *$", body, re.MULTILINE) or [np.nan], dtype=float)
        if len(stamps) == len(rows) - 1:  # the last line was cut off
            stamps = np.r_[stamps, stamps[-1]]
    markers = next((rows[:, index] for index, name in enumerate(header) if name.startswith("Marker")), None)
    return [_timed(path, recording, rows[:, 0], stamps / 1000 if stamps[0] > UNIX_2100_S else stamps, markers)]


def read_stream(path: Path, options: ReadOptions) -> list[Recording]:
    stream = StreamFile(path)
    blocks: list[Floats] = [np.empty((len(stream.channels), 0))]
    lost, n_received = Counter[int](), 0
    for piece in stream:
        if isinstance(piece, Silence):
            lost[n_received] += piece.n_samples
        else:
            blocks.append(piece.data_uv)
            n_received += piece.data_uv.shape[1]
    gaps = tuple(Gap(index, n_missing) for index, n_missing in lost.items() if n_missing)
    data_uv = np.hstack(blocks)
    return [Recording(data_uv, stream.sfreq, stream.channels, "stream", stream.start, gaps, simulated=stream.simulated)]


def _timed(path: Path, recording: Recording, counter: Floats, unix_s: Floats, markers: Floats | None) -> Recording:
    start = datetime.fromtimestamp(unix_s[0], UTC) if UNIX_1990_S < unix_s[0] < UNIX_2100_S else None
    recording = replace(recording, start=start, gaps=_lost(counter, unix_s, recording.sfreq))
    check_span(path, recording)
    if markers is None:
        return recording
    on_axis = replace(recording, data_uv=markers[None]).on_time_axis()[0]
    events = trigger_events(np.r_[0, on_axis], recording.sfreq)
    return replace(recording, events=tuple(replace(e, onset_s=e.onset_s - 1 / recording.sfreq) for e in events))


def _lost(counter: Floats, unix_s: Floats, sfreq: float) -> tuple[Gap, ...]:
    """Loss by a one-byte counter, where the board has one. Times are of arrival, so they show only long silences."""
    steps = np.diff(np.nan_to_num(counter)) % _COUNTER_PERIOD
    missing = np.zeros(len(steps))
    usual = np.median(steps) if len(steps) else 0
    if usual in (1, 2) and _COUNTER_PERIOD - 8 <= counter.max() < _COUNTER_PERIOD:
        missing = np.maximum(steps // usual - 1, 0)
    if len(unix_s) == len(counter) > 1:
        missing += lost_in_silences(unix_s, sfreq, missing)
    return as_gaps(missing)
