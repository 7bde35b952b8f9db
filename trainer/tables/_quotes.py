"""Tells a note that runs over several lines from the rows that two stray quotes have swallowed."""

import csv
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from trainer.tables.headers import is_value
from trainer.tables.numbers import is_blank

_SAMPLED_LINES = 500


class RowShape:
    """Where a text's rows hold their numbers and dates. A line of a note has none there."""

    def __init__(self, text: str, delimiter: str) -> None:
        self._text, self._delimiter = text, delimiter

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.split("\n")

    @cached_property
    def _places(self) -> tuple[int, ...]:
        shapes = Counter(
            tuple(at for at, cell in enumerate(cells) if is_value(cell.strip()))
            for line in self._lines[:_SAMPLED_LINES]
            for cells in self._readings(line)
        )
        return next((shape for shape, _ in shapes.most_common() if shape), ())

    def _readings(self, line: str) -> list[list[str]]:
        """A line's cells with its quotes believed, and without."""
        quoted = next(csv.reader([line[: csv.field_size_limit()]], delimiter=self._delimiter), [])
        return [line.replace('"', "").split(self._delimiter), quoted]

    def _fits(self, cells: Sequence[str]) -> bool:
        found = [cells[at].strip() for at in self._places if at < len(cells)]
        n_fitting = sum(is_value(cell) or is_blank(cell) for cell in found)
        return any(map(is_value, found)) and 2 * n_fitting > len(self._places)

    def swallowed(self, record: Sequence[str], first: int, last: int) -> bool:
        """Whether a record on lines `first` to `last`, counted from 1, holds a row that is not itself."""
        are_rows = [any(map(self._fits, self._readings(line))) for line in self._lines[first - 1 : last]]
        is_row = self._fits([cell.partition("\n")[0] for cell in record]) and not any(
            "\n" in record[at] for at in self._places if at < len(record)
        )
        return any(are_rows[1:]) and sum(are_rows) > is_row
