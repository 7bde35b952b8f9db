"""A table of cells, and its columns as text, numbers, ratings or times."""

import difflib
import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.tables import numbers, times
from trainer.tables.codes import far_codes, off_scale, says_no_answer
from trainer.tables.numbers import Cell, is_blank
from trainer.tables.times import DateOrder

T = TypeVar("T")

COMMENT, REPEATED_HEADER, SUMMARY = "a comment", "a repeat of the header", "a summary of the rows above"

log = logging.getLogger(__name__)


def name_key(name: str) -> str:
    """What `Pain Score`, `pain_score` and `pain-score` share."""
    return re.sub(r"[\s_-]", "", numbers.tidy(name).casefold())


def name_words(name: str) -> str:
    """A column's name as lower-case words: `PainScore`, `pain_score` and `Pain-score:` give `pain score`."""
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.:?*-]", " ", name).casefold().split())


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def comparable(cell: Cell) -> float | str:
    """What two spellings of one entry share: `3` and `3.0`, or `José` and `JOSÉ` however the accent is stored."""
    return numbers.to_number(cell) if numbers.is_number(cell) else numbers.tidy(as_text(cell)).casefold()


@dataclass(frozen=True)
class Table:
    """Every method takes a column's name, forgiving case, spaces, `_` and `-`, and raises InputError.

    names: the header, trimmed.
    rows: each row's number as the user sees it: the line, the spreadsheet's row, or the JSON record from 1.
    cells: one sequence for each column. Only JSON and xlsx give cells other than text.
    labels: the column that each second name stands for, such as a survey's question for `Q1`.
    zones: the time zone that the header states for a column.
    skipped: lines among the rows that are no rows, by number, with what they are.
    """

    path: Path
    names: tuple[str, ...]
    rows: tuple[int, ...]
    cells: tuple[Sequence[Cell], ...]
    delimiter: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    zones: Mapping[str, str] = field(default_factory=dict)
    skipped: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(name_key(name), []).append(position)
        for label, name in self.labels.items():
            if label and name in self.names:
                positions.setdefault(name_key(label), [self.names.index(name)])
        return positions

    def _position(self, name: str) -> int:
        alike = self._positions.get(name_key(name), [])
        found = [position for position in alike if self.names[position] == name] or alike
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named '{name}'. Rename all but one.")
        if not found:
            close = difflib.get_close_matches(name, self.names, n=1)
            listed = ", ".join(other[:60] for other in self.names[:30]) + ", ..." * (len(self.names) > 30)
            hint = f"Did you mean '{close[0]}'? " if close else ""
            raise InputError(f"{self.path} has no column '{name}'. {hint}Its columns are: {listed}.")
        return found[0]

    def find(self, name: str) -> str | None:
        """The header's own spelling of a column, or None if it has no such column."""
        return self.require(name) if name_key(name) in self._positions else None

    def require(self, name: str) -> str:
        """The header's own spelling of a column that must be there."""
        return self.names[self._position(name)]

    def column(self, name: str) -> Sequence[Cell]:
        return self.cells[self._position(name)]

    def take(self, positions: Sequence[int]) -> Self:
        """The rows at these positions, which keep their numbers."""
        cells = tuple([column[position] for position in positions] for column in self.cells)
        return replace(self, rows=tuple(self.rows[position] for position in positions), cells=cells)

    def without_empty_twins(self, positions: Sequence[int]) -> Self:
        """Of columns that share a name, as the forms of one REDCap export do, those that are filled on these rows."""
        keep = [
            index
            for index, (name, cells) in enumerate(zip(self.names, self.cells, strict=True))
            if len(self._positions[name_key(name)]) == 1 or not all(is_blank(cells[at]) for at in positions)
        ]
        return replace(self, names=tuple(self.names[at] for at in keep), cells=tuple(self.cells[at] for at in keep))

    def with_column(self, name: str, cells: Sequence[Cell]) -> Self:
        """The table with other cells in one of its columns."""
        position = self._position(name)
        return replace(self, cells=(*self.cells[:position], cells, *self.cells[position + 1 :]))

    def error(self, name: str, position: int, problem: str) -> InputError:
        """An error that names the file, row, column and value, and goes on with `problem`."""
        value = as_text(self.column(name)[position])[:60]
        return InputError(f"{self.path}, row {self.rows[position]}, column '{self.require(name)}': '{value}' {problem}")

    def _convert(self, name: str, convert: Callable[[Cell], T], remedy: str) -> list[T]:
        values = []
        for position, cell in enumerate(self.column(name)):
            try:
                values.append(convert(cell))
            except ValueError as error:
                raise self.error(name, position, f"{error}. {remedy}") from None
        return values

    def text(self, name: str) -> list[str]:
        """Trimmed text. An empty cell is ''; a stored whole number has no `.0`."""
        return [as_text(cell) for cell in self.column(name)]

    def is_numeric(self, name: str) -> bool:
        """Whether most filled cells are numbers, so that one typo does not hide a column."""
        filled = [cell for cell in self.column(name) if not is_blank(cell)]
        if filled and set(map(type, filled)) == {float}:
            return True
        signless = (cell.strip("()-") if isinstance(cell, str) else cell for cell in filled)  # accountants' negatives
        return 2 * sum(map(numbers.is_number, signless)) > len(filled)

    def numbers(self, name: str) -> Floats:
        """NaN for blanks and for `n/a` and its like. Decimal commas are understood."""
        cells = self.column(name)
        if all(isinstance(cell, float) for cell in cells):
            return np.array(cells, dtype=float)
        doubts = {mark: position for position, cell in enumerate(cells) if (mark := numbers.doubtful_mark(cell))}
        grouping = {mark for mark, position in doubts.items() if self._groups_thousands(name, mark, position)}
        values = self._convert(
            name,
            lambda cell: numbers.to_number(cell, bool(grouping) and numbers.doubtful_mark(cell) in grouping),
            "Correct it, or leave the cell empty.",
        )
        return np.array(values, dtype=float)

    def measurements(self, name: str) -> Floats:
        """As `numbers`, with NaN and a warning for a code such as -999 that lies far from the other values."""
        values = self.numbers(name)
        if (coded := far_codes(values)).any():
            log.warning(
                "%s, column '%s': %g is taken as a code for no value, in %d rows from row %d on.",
                *(self.path.name, name, values[coded][0], coded.sum(), self.rows[int(np.argmax(coded))]),
            )
        return np.where(coded, np.nan, values)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return numbers.decimal_marks(cell for column in self.cells for cell in column[:200])

    def _groups_thousands(self, name: str, mark: str, position: int) -> bool:
        if in_column := numbers.decimal_marks(self.column(name)):
            return mark not in in_column
        if mark in (self._decimal_marks or {".", "," if self.delimiter == ";" else "."}):
            return False
        raise self.error(name, position, "may hold decimals or thousands. Save the column without digit grouping.")

    def ratings(self, name: str, top: float | None = None) -> Floats:
        """Numbers, `7/10` or `7 - severe`; 1 and 0 for yes and no; NaN for blanks.

        A stray such as 77 on a scale of 0 to `top` is refused.
        Without `top`, the scale is the one that nearly all the ratings fit.
        """
        remedy = "Type a number such as 7 or 7/10, or leave the cell empty."
        if any(map(says_no_answer, cells := self.column(name))):
            return self.with_column(name, ["" if says_no_answer(cell) else cell for cell in cells]).ratings(name, top)
        if (answers := numbers.yes_or_no(cells)) is not None:
            return answers
        others = [position for position, cell in enumerate(cells) if numbers.yes_or_no([cell]) is None]
        if 2 * len(others) < len(cells) - sum(map(is_blank, cells)):
            raise self.error(
                name, others[0], "is neither yes nor no, as the others are. Correct it, or empty the cell."
            )
        parsed = self._convert(name, numbers.to_rating, remedy)
        values = np.array([value for value, _ in parsed], dtype=float)
        scales = [(position, scale) for position, (_, scale) in enumerate(parsed) if scale is not None]
        for position, scale in scales:
            if scale != scales[0][1]:
                raise self.error(name, position, f"is on another scale than row {self.rows[scales[0][0]]}. Use one.")
        if top is not None:
            if len(strays := np.flatnonzero((values < 0) | (values > top))):
                raise self.error(name, int(strays[0]), f"is outside 0 to {top:g}. {remedy}")
        elif stray := off_scale(values, self.require(name), self.question(name)):
            raise self.error(
                name,
                stray[0],
                f"looks mistyped, or a code for no answer: the other ratings lie within 0 to {stray[1]}. "
                "Correct it, empty the cell, or give the top of the scale with --rating-max.",
            )
        if scales and len(higher := np.flatnonzero(values > scales[0][1])):
            problem = f"is out of {scales[0][1]:g}, but row {self.rows[higher[0]]} has {values[higher[0]]:g}."
            raise self.error(name, scales[0][0], f"{problem} Put all on one scale.")
        return values

    def question(self, name: str) -> str:
        """The survey's question that a column stands for, or ''."""
        return next((label for label, own in self.labels.items() if own == self.require(name)), "")

    def times(
        self, name: str, date_order: DateOrder | None = None, local: tzinfo | None = None
    ) -> list[datetime | None]:
        """None for blanks. A time has a zone only if its cell gives one.

        Where the column does not settle whether day or month comes first, `date_order` must.
        The patient's zone, `local`, settles abbreviations that have several meanings, such as CST.
        """
        remedy = "Write times as 2024-03-31 14:05."
        cells = self._convert(name, lambda cell: {} if is_blank(cell) else times.readings(cell, local), remedy)
        if times._are_rounded(
            [
                found["ymd"]
                for found, cell in zip(cells, self.column(name), strict=True)
                if numbers.is_number(cell) and "ymd" in found
            ]
        ):
            raise self.error(
                name,
                next(position for position, found in enumerate(cells) if found),
                "has lost its last digits, as have the other times: a spreadsheet rounded them when it saved the file. "
                "Export it again, and save it with that column formatted as a whole number.",
            )
        orders: list[DateOrder] = [date_order] if date_order else ["dmy", "mdy"]
        if not date_order and any(re.match(r"\d\d-\d\d-\d\d\b", text) for text in self.text(name)):
            orders.append("ymd")
        for position, found in enumerate(cells):
            if found and not (orders := [order for order in orders if order in found]):
                against = f"--date-order {date_order}" if date_order else "the order of day and month in the rows above"
                raise self.error(name, position, f"does not fit {against}. {remedy}")
        for position, found in enumerate(cells):
            if len({found.get(order) for order in orders}) > 1:
                choices = " or ".join(f"--date-order {order} for {found[order]:%d %B %Y}" for order in orders)
                raise self.error(name, position, f"is ambiguous: no row settles the day/month order. Give {choices}.")
        return [found.get(orders[0]) for found in cells]
