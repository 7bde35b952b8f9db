"""Files that programs record from a board: the OpenBCI GUI's text, and our own `run --record`."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files._stream_file import StreamFile
from edge.sources._board_table import traits_of
from edge.sources._stream import Signal, Silence, Stamp
from trainer.readers.brainflow import as_sent
from trainer.readers.number_rows import number_rows
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import UNIX_2100_S
from trainer.recording import Gap, Recording
from trainer.tables.numbers import is_number
from trainer.tables.text import read_text

_GUI_BOARDS = {("cyton", 250): "CYTON_BOARD", ("cyton", 125): "CYTON_DAISY_BOARD", ("ganglion", 200): "GANGLION_BOARD"}
_MAX_GAP_S = 600.0  # within one recording of a stream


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
        rows[:, columns].T,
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
    named = re.search(r"%Board = .*(cyton|ganglion)", opening[0], re.IGNORECASE)
    traits = traits_of(_GUI_BOARDS.get((named[1].lower() if named else "", round(recording.sfreq)), ""))
    return [as_sent(path, recording, traits, rows[:, 0], stamps / 1000 if stamps[0] > UNIX_2100_S else stamps, markers)]


def read_stream(path: Path, options: ReadOptions) -> list[Recording]:
    """A long silence, such as a night with the board off, parts one recording from the next."""
    stream = StreamFile(path)
    stamp = Stamp(0.0, stream.start) if stream.start else None
    stretches: list[_Stretch] = []
    position = n_silent = 0
    for piece in stream:
        if isinstance(piece, Stamp):
            stamp = piece
        elif isinstance(piece, Silence):
            n_silent += piece.n_samples
        elif isinstance(piece, Signal):
            if n_silent > _MAX_GAP_S * stream.sfreq:
                position, n_silent = position + n_silent, 0
                stretches.append(_Stretch(stamp and stamp.time_at(position / stream.sfreq)))
            elif not stretches:
                stretches.append(_Stretch(stamp and stamp.time_at(0.0)))
            stretches[-1].add(n_silent, piece.data_uv)
            position, n_silent = position + n_silent + piece.n_samples, 0
    stretches = stretches or [_Stretch(None)]
    if n_silent <= _MAX_GAP_S * stream.sfreq:
        stretches[-1].add(n_silent, np.empty((len(stream.channels), 0)))
    device = {"rail_uv": stream.rail_uv} if stream.rail_uv else {}
    return [
        Recording(
            np.hstack(each.blocks or [np.empty((len(stream.channels), 0))]),
            stream.sfreq,
            stream.channels,
            "stream",
            each.start,
            tuple(each.gaps),
            simulated=stream.simulated,
            device=device,
        )
        for each in stretches
    ]


@dataclass
class _Stretch:
    start: datetime | None
    blocks: list[Floats] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    n_received: int = 0

    def add(self, n_missing: int, data_uv: Floats) -> None:
        if n_missing:
            self.gaps.append(Gap(self.n_received, n_missing))
        self.blocks.append(data_uv)
        self.n_received += data_uv.shape[1]
