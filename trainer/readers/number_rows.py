"""Lines of numbers, which every text format of samples is made of."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from edge.arrays import Floats
from edge.errors import InputError
from trainer.tables.numbers import is_blank, is_number, to_number


def _at_once(text: str, delimiter: str | None) -> Floats:
    """Raises ValueError unless every line is whole, and all numbers or blanks."""
    rows = pd.read_csv(
        io.BytesIO(text.encode()), sep=delimiter or r"\s+", header=None, dtype=float, skipinitialspace=True
    ).to_numpy(copy=True)
    if np.isnan(rows[:, -1]).any():  # a blank, or what a short line lacks
        n_cells = [len(line.split(delimiter)) for line in text.split("\n") if line.strip(" ")]
        if min(n_cells[:-1], default=0) < rows.shape[1] or np.isnan(rows).all(axis=1).any():
            raise ValueError
        return rows if n_cells[-1] == rows.shape[1] else rows[:-1]
    return rows


def number_rows(path: Path, text: str, delimiter: str | None, first_line: int = 1, width: int | None = None) -> Floats:
    """Lines of numbers as (rows, columns), with NaN for blanks. A last line that was cut off is dropped.

    With `width`, only that many columns are read.
    """
    if delimiter != ",":
        text = text.replace(",", ".")
    with suppress(ValueError):  # then go through it by hand, to mend it or to say where it is wrong
        return _at_once(text, delimiter)[:, :width]
    lines = [(number, line) for number, line in enumerate(text.split("\n"), first_line) if line.strip(" \t,;")]
    rows: list[list[float]] = []
    for number, line in lines:
        cells = [cell.strip(' "') for cell in line.split(delimiter)][:width]
        try:
            row = [to_number(cell) for cell in cells]
        except ValueError:
            problem = (
                f"'{next(cell for cell in cells if not is_number(cell) and not is_blank(cell))[:40]}' is not a number"
            )
        else:
            if len(row) == (expected := width or len(rows[0] if rows else row)):
                rows.append(row)
                continue
            problem = f"has {len(row)} values where {expected} are expected"
        if not re.match(r"%|#(?![A-Z/0]+[!?])", line) and (number != lines[-1][0] or not rows):
            raise InputError(f"{path}, line {number}: {problem}. Correct or remove the line.")
    return np.array(rows, ndmin=2)
