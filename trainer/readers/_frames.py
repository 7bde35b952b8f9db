"""Columns of samples that are not all numbers, at the speed of pandas' parser."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from edge.arrays import Floats
from edge.errors import InputError
from trainer.tables import Table
from trainer.tables.times import is_clock

_DAY_S, _HOUR_S = 86_400, 3600


def frame_of(lines: str, delimiter: str, width: int, wanted: Sequence[int] | None = None) -> pd.DataFrame:
    """Columns by position, with NaN for blanks and for what a short line lacks. One that holds any text is text."""
    has_decimal_commas = delimiter != "," and re.search(r"\d,\d", lines[:20_000])
    return pd.read_csv(
        io.BytesIO((delimiter.join(["c"] * width) + "\n" + lines).encode(errors="replace")),
        sep=delimiter,
        header=0,
        names=range(width),
        usecols=wanted,
        decimal="," if has_decimal_commas else ".",
        skipinitialspace=True,
        index_col=False,
        low_memory=False,
    )


def written_seconds(path: Path, name: str, cells: Sequence[str], rows: Sequence[int]) -> tuple[datetime | None, Floats]:
    """The first time, and seconds since then. Without a clear date, there is no first time, and seconds count from
    midnight. `rows` are the cells' numbers, for errors.
    """
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:", cells[0]):
        with suppress(ValueError, TypeError):
            moments = pd.to_datetime(cells, format="ISO8601", cache=False)
            return moments[0].to_pydatetime(warn=False), np.asarray((moments - moments[0]).total_seconds())
    # Any other spelling is read once for each minute.
    is_cut = bool(re.fullmatch(r"\d\d?:\d\d[.,]\d+", cells[0]))  # a spreadsheet shows only minutes and seconds
    minutes, seconds = list(cells), np.zeros(len(cells))
    if is_cut or cells[0].count(":") == 2:
        with suppress(ValueError):
            seconds = np.array([cell[cell.rindex(":") + 1 :].replace(",", ".") for cell in cells], dtype=float)
            minutes = ["0:" * is_cut + cell[: cell.rindex(":")] for cell in cells]
    codes, distinct = pd.factorize(np.array(minutes, dtype=object))
    firsts = np.unique(codes, return_index=True)[1]
    dated = not is_clock(distinct[0])
    column = [cell if dated or not cell else f"2000-01-01 {cell}" for cell in distinct]
    table = Table(path, (name,), tuple(rows[first] for first in firsts), (column,))
    try:
        times = table.times(name)
    except InputError:  # one day's samples never settle the order of day and month, but their steps are clear
        times, dated = table.times(name, "dmy"), False
    first = next(filter(None, times))
    origin = first if dated else first.replace(hour=0, minute=0, second=0, microsecond=0)
    seconds = seconds + np.array([(time - origin).total_seconds() if time else np.nan for time in times])[codes]
    if not dated:
        return None, np.unwrap(seconds, period=_HOUR_S if is_cut else _DAY_S)
    return first + pd.Timedelta(seconds=np.nan_to_num(seconds[0])), seconds - np.nan_to_num(seconds[0])
