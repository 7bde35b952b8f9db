"""CSV output that a spreadsheet opens as data, never as formulas."""

import csv
import io
import math
from collections.abc import Iterable, Mapping


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return "" if isinstance(value, float) and math.isnan(value) else value


def tidy_csv(records: Iterable[Mapping[str, object]]) -> str:
    """One row for each record, with the columns in order of first appearance."""
    rows = list(records)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return stream.getvalue()
