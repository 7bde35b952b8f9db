"""Checking a file before BrainFlow plays it: the playback board itself accepts anything, in silence."""

import re
from pathlib import Path

from edge.errors import InputError

MAX_LINE = 8191  # BrainFlow's own limit
MAX_PAUSE_S = 60.0


def count_playback_samples(path: Path, n_rows: int, timestamp_row: int, master: str) -> int:
    """The number of samples, once every line is known to hold `n_rows` numbers."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a file written by BrainFlow to --file.")
    remedy = "Check --master-board; or leave out --board, to read any kind of recording."
    n_samples, steps, previous = 0, [], None
    with path.open(encoding="latin-1") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), ""), start=1):
            if not line.strip():
                continue
            try:
                values = [float(cell) for cell in re.split("[\t,]", line.strip().rstrip(","))]
            except ValueError:
                raise InputError(f"{path}, line {number}: a BrainFlow file holds only numbers. {remedy}") from None
            if len(values) != n_rows:
                raise InputError(f"{path}, line {number} has {len(values)} columns; {master} has {n_rows}. {remedy}")
            n_samples += 1
            if previous is not None and n_samples <= 1000:
                steps.append(values[timestamp_row] - previous)
            if previous is not None and values[timestamp_row] - previous > MAX_PAUSE_S:
                raise InputError(f"{path}, line {number}: BrainFlow would sleep through this jump in time. {remedy}")
            previous = values[timestamp_row]
    if not n_samples:
        raise InputError(f"{path} holds no samples. Give a file written by BrainFlow to --file.")
    if steps and sum(steps) / len(steps) > 0.25:
        raise InputError(f"{path}: its timestamps are not in seconds, so it would play far too slowly. {remedy}")
    return n_samples
