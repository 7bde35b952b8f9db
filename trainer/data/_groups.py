"""The column that `--group` names. Its entries may be people's names, so only their numbers go any further."""

import numpy as np

from edge.arrays import Ints
from trainer.tables import Table
from trainer.tables.numbers import Cell, is_blank
from trainer.tables.table import comparable


def numbered_groups(table: Table, name: str) -> Ints:
    """Each row's entry in a column as a number, from 1 in the order in which they appear. A blank is 0."""
    numbers: dict[Cell, int] = {}
    cells = table.column(name)
    return np.array([0 if is_blank(cell) else numbers.setdefault(comparable(cell), len(numbers) + 1) for cell in cells])


def same_groups(table: Table, name: str) -> set[str]:
    """The columns that divide the rows as this one does, such as a name beside a patient's number."""
    groups = numbered_groups(table, name)
    single = (other for other in table.names if table.names.count(other) == 1)
    return {other for other in single if np.array_equal(numbered_groups(table, other), groups)}
