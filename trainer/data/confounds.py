"""The columns that `--confound` names, as numbers for the baseline that knows no brain signal."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.tables import Table
from trainer.tables.numbers import Cell, is_blank, tidy
from trainer.tables.table import as_text
from trainer.tables.times import is_clock

MAX_LEVELS = 30

_AMOUNT = re.compile(r"(\d[\d.,]*) ?(?![ap]\.?m)([^\W\d]{1,8}|%|)")
_NOTHING = "none"  # a blank elsewhere, but here an answer: no medication was taken

log = logging.getLogger(__name__)


def confound_values(table: Table, name: str) -> Floats:
    """One column as (rows, terms), NaN where blank.

    A number is one term, a time of day is its sine and cosine, and text has a term of 0 or 1 for each value.
    """
    words = [tidy(as_text(cell)).casefold() for cell in table.column(name)]
    known = np.array([word == _NOTHING or not is_blank(word) for word in words])
    if not known.any():
        raise InputError(f"{table.path}: column '{name}' is empty on the rows in use. Choose another --confound.")
    table = _without_unit(table, name, words)
    if table.is_numeric(name):
        values = np.where([word == _NOTHING for word in words], 0.0, table.measurements(name))[:, None]
    elif all(is_clock(word) for word in words if not is_blank(word)) and any(map(is_clock, words)):
        values = _on_the_dial(table.with_column(name, [_dated(word) for word in words]), name)
    else:
        levels = sorted({word for word, given in zip(words, known, strict=True) if given})
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"{table.path}: column '{name}' has {len(levels)} different entries, and a --confound that is text "
                f"may have {MAX_LEVELS}. Give numbers, or a few categories."
            )
        values = np.where(known[:, None], np.array(words)[:, None] == np.array(levels), np.nan)
    if not known.all():
        log.warning(
            "--confound %s is blank on %d of %d rows, where it is unknown. If a blank means none, write 0 or 'none'.",
            *(name, (~known).sum(), len(known)),
        )
    if len(np.unique(values[np.isfinite(values).all(axis=1)], axis=0)) == 1:
        log.warning("--confound %s has one value wherever it is filled in, so it can explain nothing.", name)
    return np.where(np.isfinite(values), values, np.nan)


def _without_unit(table: Table, name: str, words: Sequence[str]) -> Table:
    """Amounts such as `5 mg` and `10 mg` are numbers, if they share one unit."""
    amounts = [_AMOUNT.fullmatch(word) for word in words]
    units = {amount[2] for amount in amounts if amount} - {""}
    if len(units) != 1 or not all(amount or is_blank(word) for amount, word in zip(amounts, words, strict=True)):
        return table
    return table.with_column(name, [amount[1] if amount else "" for amount in amounts])


def _dated(clock: str) -> Cell:
    return "" if is_blank(clock) else f"2000-01-01 {clock}"


def _on_the_dial(table: Table, name: str) -> Floats:
    hours = np.array([time.hour + time.minute / 60 if time else np.nan for time in table.times(name)])
    return np.column_stack([np.sin(hours * np.pi / 12), np.cos(hours * np.pi / 12)])


def confounds_of(table: Table, names: Sequence[str], positions: Sequence[int]) -> dict[str, Floats]:
    """These columns on these rows, under the header's own spellings."""
    used = table.take(positions) if names else table
    return {table.require(name): confound_values(used, table.require(name)) for name in names}
