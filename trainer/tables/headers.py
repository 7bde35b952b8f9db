"""Finds a table's header, which may lie under a title and may take several rows."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from edge.errors import InputError
from trainer.tables.numbers import Cell, is_blank, is_number
from trainer.tables.table import as_text, name_key

Row = tuple[int, Sequence[Cell]]  # the number that the user sees, and the cells

_WITHIN_ROWS = 50
_MOST_STACKED = 3
_DATE_OR_TIME = re.compile(r"\d+[-/.:]\d(?![\d.-]* ?Hz$)")
_QUALTRICS = '{"ImportId"'


@dataclass(frozen=True)
class Header:
    """`last` is the position of its last row. `labels` are second names, and `zones` the zones of time columns."""

    last: int
    names: list[str]
    labels: dict[str, str] = field(default_factory=dict)
    zones: dict[str, str] = field(default_factory=dict)


def n_filled(cells: Sequence[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def is_value(cell: Cell) -> bool:
    return isinstance(cell, datetime) or is_number(cell) or bool(_DATE_OR_TIME.match(str(cell)))


def _is_name(cell: Cell) -> bool:
    return not (is_value(cell) or is_blank(cell) or len(re.findall(r"\d+", str(cell))) > 2)


def _position(path: Path, rows: Sequence[Row]) -> int:
    """The fullest row of words that comes before the data, unless it is a title with a whole header below it."""
    top = [cells for _, cells in rows[:_WITHIN_ROWS]]
    usual = sorted(map(n_filled, top))[len(top) // 2]
    best = None
    for position, cells in enumerate(top):
        n_values, filled = sum(map(is_value, cells)), n_filled(cells)
        if best is None:
            # Frequencies may name most columns, and then a word above a column of values gives the header away.
            below = top[position + 1 : position + 3]
            heads = (
                _is_name(cell) and all(map(is_value, column)) for cell, *column in zip(cells, *below, strict=False)
            )
            best = position if 2 * n_values < filled or (below and filled >= usual and any(heads)) else None
        elif cells == top[best] or str(cells[0]).startswith(_QUALTRICS):
            break
        elif not n_values:
            is_title = any(map(is_value, top[best])) or rows[position][0] - rows[best][0] > position - best
            is_whole = sum(map(_is_name, cells)) == filled >= max(map(n_filled, top[position:]))
            best = position if filled > n_filled(top[best]) or (is_title and is_whole) else best
        elif filled >= usual and n_filled(top[best]) >= usual - 1:
            break
    if best is None:
        raise InputError(f"{path} has no header. Add a first row that names each column.")
    return best


def _words(cells: Sequence[Cell], width: int) -> list[str]:
    words = [" ".join(as_text(cell).split()) for cell in cells[:width]] + [""] * (width - len(cells))
    return ["" if re.fullmatch(r"Unnamed: \d+_level_\d", word) else word for word in words]


def _joined(stack: Sequence[list[str]]) -> list[str]:
    """Each column's words from the top down. A merged cell names all the repeated names that lie under it."""
    names = stack[-1]
    for upper in reversed(stack[:-1]):
        counts, carried, joined = Counter(names), "", []
        for above, name in zip(upper, names, strict=True):
            carried = above or carried
            above = carried if name and counts[name] > 1 else above
            joined.append(name if above == name else f"{above} {name}".strip())
        names = joined
    return names


def _n_unclear(names: Sequence[str]) -> int:
    """How many columns cannot be asked for by name."""
    return len(names) - len(set(names) - {""})


def find_header(path: Path, rows: Sequence[Row]) -> Header:
    """The header among rows that are not empty. Stacked rows are joined where one alone leaves columns unclear."""
    first = last = _position(path, rows)
    width = max(len(cells) for _, cells in rows[max(first - _MOST_STACKED, 0) : first + _MOST_STACKED + 1])

    def words(position: int) -> list[str]:
        return _words(rows[position][1], width)

    def is_wordy(position: int) -> bool:
        near = 0 <= position < len(rows) - 1 and abs(position - first) <= _MOST_STACKED
        return near and not any(map(is_value, rows[position][1]))

    def names_frequencies(position: int) -> bool:
        """Whether a row's numbers stand only under merged cells, and beside words that head columns of values."""
        if not position < min(len(rows) - 2, first + _MOST_STACKED):
            return False
        columns = list(zip(names := _joined(stack), words(position), words(position + 1), strict=True))
        merged = all(not name or names.count(name) > 1 for name, word, _ in columns if is_value(word))
        return merged and any(_is_name(word) and is_value(cell) and not name for name, word, cell in columns)

    stack, labels, zones = [words(first)], {}, {}
    while is_wordy(last + 1) or names_frequencies(last + 1):
        below, names = words(last + 1), _joined(stack)
        data = [words(at) for at in range(last + 2, min(last + 8, len(rows)))]
        over_values = [word for word, *column in zip(below, *data, strict=True) if any(map(is_value, column))]
        if any(word.startswith(_QUALTRICS) for word in below):
            zones = {name: zone for name, word in zip(names, below, strict=True) if (zone := _stated_zone(word))}
        elif all(map(is_blank, over_values)) or below == names:
            break
        elif _n_unclear(_joined([*stack, below])) < _n_unclear(names):
            stack.append(below)
        elif _renames(names, below, over_values):
            labels = {label: name for label, name in zip(below, names, strict=True) if below.count(label) == 1}
        else:
            break
        last += 1
    for above in range(first - 1, first - _MOST_STACKED - 1, -1):
        names = _joined(stack)
        repeats = len(set(names) - {""}) < n_filled(names)
        if not (repeats and is_wordy(above) and n_filled(rows[above][1]) > 1):
            break
        if _n_unclear(_joined([words(above), *stack])) < _n_unclear(names):
            stack.insert(0, words(above))
    names = _joined(stack)
    # A column can still be asked for by its lowest word alone, if no other has it: `nrs` finds `Diary nrs`.
    own = [next(filter(None, reversed(column)), "") for column in zip(*stack, strict=True)]
    short = {word: name for word, name in zip(own, names, strict=True) if word != name and own.count(word) == 1}
    labels = labels | short
    stated = max(len(cells) for _, cells in rows[first : last + 1])
    return Header(last, names[:stated], labels, zones)


def _renames(names: Sequence[str], below: Sequence[str], over_values: Sequence[str]) -> bool:
    """Whether a row spells out the header, as a survey's second row does, and is no first answer typed in words."""
    echoes = any(name and name_key(name) == name_key(word) for name, word in zip(names, below, strict=True))
    names_time = any(re.search(r"(?i)time|date", word) for word in over_values)
    return not any(map(is_blank, over_values)) and (echoes or names_time or len(over_values) >= 3)


def _stated_zone(cell: str) -> str | None:
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        return "UTC" if (zone := str(json.loads(cell)["timeZone"])) == "Z" else zone
    return None
