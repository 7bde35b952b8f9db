"""Lines of numbers, which every text format of samples is made of."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.tables.numbers import is_blank, is_number, to_number


def _filled(text: str, delimiter: str | None) -> list[str]:
    """The lines as NumPy's fast parser takes them: no empty cells, and no last line that was cut off."""
    if delimiter and any(blank in text[:20_000] for blank in (2 * delimiter, delimiter + "\n")):
        for after in (delimiter, delimiter, "\n"):  # a row of nothing but delimiters still fails
            text = text.replace(delimiter + after, f"{delimiter}nan{after}")
    lines = text.rstrip("\n").split("\n")
    return lines[:-1] if len(lines[-1].split(delimiter)) < len(lines[0].split(delimiter)) else lines


def number_rows(path: Path, text: str, delimiter: str | None, first_line: int = 1, width: int | None = None) -> Floats:
    """Lines of numbers as (rows, columns), with NaN for blanks. A last line that was cut off is dropped.

    With `width`, only that many columns are read.
    """
    if delimiter != ",":
        text = text.replace(",", ".")
    with suppress(ValueError):  # then go through it by hand, to mend it or to say where it is wrong
        columns, filled = None if width is None else range(width), _filled(text, delimiter)
        return np.loadtxt(filled, delimiter=delimiter, ndmin=2, usecols=columns, comments=None, quotechar='"')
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
