"""CSV, TSV, JSON and xlsx files to tables. The content decides the format, not the name."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from edge.errors import InputError
from trainer.tables._content import opened
from trainer.tables._quotes import RowShape
from trainer.tables.headers import Row, find_header, is_value, n_filled
from trainer.tables.numbers import Cell, is_blank
from trainer.tables.table import COMMENT, REPEATED_HEADER, Table
from trainer.tables.text import check_size, parse_json, read_text

MAX_TABLE_BYTES = 128 * 2**20
MAX_CELLS = 20_000_000
MAX_COLUMNS = 16_384


def read_table(path: Path | str, *, encoding: str | None = None, sheet: str | None = None) -> Table:
    """Read a table that has a header. Title rows, empty rows, empty columns and `#` comments are passed over."""
    path = Path(path)
    check_size(path, MAX_TABLE_BYTES)
    with opened(path) as stream:
        magic = stream.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or CSV, with none.")
    if magic == b"PK\x03\x04":
        return _from_rows(path, _workbook_rows(path, sheet), None)
    text = read_text(path, MAX_TABLE_BYTES, encoding)
    if re.match(r'\s*(\[\s*([\[{\]]|$)|\{\s*["\'}]|(```|//|/\*).*\s*[\[{])', text):
        return _from_json(path, text)
    delimiter = find_delimiter(text)
    return _from_rows(path, list(_text_rows(path, text, delimiter)), delimiter)


def find_delimiter(text: str) -> str:
    """The delimiter that splits the most lines alike. A comma loses ties, since it may be a decimal comma."""
    if stated := re.match(r'"?sep=(.)"?\n', text):
        return stated[1]
    lines = [line for line in text[:500_000].split("\n", 200)[:200] if line.strip() and not line.startswith("#")]

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    marks = [mark for mark in "\t;|," if any(mark in line for line in lines)]
    if len(marks) == 1 and marks[0] in lines[0] and '"' not in lines[0]:
        return marks[0]
    scores = {mark: agreement(mark) for mark in marks}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise _too_large(path)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, shape = 1, RowShape(text, delimiter)
    try:
        for row in reader:
            if reader.line_num > line and shape.swallowed(row, line, reader.line_num):
                raise InputError(
                    f"{path}, row {line}: a quote is never closed on this line, so it swallows the rows down to row "
                    f"{reader.line_num}. Remove the stray quotes from both rows."
                )
            if row and not row[0].startswith("sep="):
                yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, row {line}: a quote is never closed, or a cell is too long. Correct it.") from None


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} is over the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. Split it.")


def as_cell(value: Any) -> Cell:
    """A stored value as a table holds it: text, a float or a time."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53):
        return float(value)
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).replace(microsecond=0)  # Excel's days are inexact
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()


def _workbook_rows(path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_TABLE_BYTES:
                raise InputError(f"{path} unpacks to over the limit of {MAX_TABLE_BYTES >> 18} MiB. Split it.")
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            pages = {
                page.title: _sheet_rows(path, page)
                for page in book.worksheets
                if (page.title.casefold() == sheet.casefold() if sheet else page.sheet_state == "visible")
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise
        raise InputError(f"{path} is not a readable workbook ({type(error).__name__}). Save it as .xlsx.") from None
    tables = {title: rows for title, rows in pages.items() if sum(n_filled(cells) > 1 for _, cells in rows) > 1}
    if len(tables or pages) != 1:
        raise InputError(f"{path} has the sheets {', '.join(book.sheetnames)}. Choose one with --sheet.")
    return next(iter((tables or pages).values()))


def _sheet_rows(path: Path, page: Any) -> list[Row]:
    page.reset_dimensions()  # the stored size is often wrong
    rows: list[Row] = []
    n_cells = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        if (n_cells := n_cells + len(values) + 1) > MAX_CELLS:
            raise _too_large(path)
        if values:
            rows.append((number, [as_cell(value) for value in values]))
    return rows


def _is_comment(cells: Sequence[Cell]) -> bool:
    """Above the data, a line that starts with `#` is a comment, unless that is a column's name or an error value."""
    first = str(cells[0])
    return first.startswith("#") and not (len(cells) > 1 and re.fullmatch(r"#[\w/!?]*", first))


def _is_remark(cells: Sequence[Cell]) -> bool:
    """Among the data, such a line is a row if it holds a value, unless the `#` strikes out its date."""
    return _is_comment(cells) and (
        bool(re.match(r"#+ ?\d+[-/.]\d+[-/.]\d", str(cells[0]))) or not any(map(is_value, cells))
    )


def _from_rows(path: Path, rows: Sequence[Row], delimiter: str | None) -> Table:
    rows = [row for row in rows if any(cell != "" for cell in row[1])]
    plain = [row for row in rows if not (delimiter and _is_comment(row[1]))]
    if not plain:
        raise InputError(f"{path} is empty. Export it again.")
    above = [row for row in rows if row[0] < plain[0][0]][-1:]
    if above and len(above[0][1]) == len(plain[0][1]) > 1 and all(map(is_value, plain[0][1])):
        (number, (first, *others)) = above[0]  # NumPy writes the header as a comment
        plain.insert(0, (number, [str(first).lstrip("# "), *others]))
    header = find_header(path, plain)
    heads = [cells for _, cells in plain[: header.last + 1]]
    body, skipped = [], {}
    for number, cells in rows:
        if number <= plain[header.last][0]:
            continue
        if cells in heads:  # joined exports repeat their header
            skipped[number] = REPEATED_HEADER
        elif delimiter and _is_remark(cells):
            skipped[number] = COMMENT
        else:
            body.append((number, cells))
    if not body:
        raise InputError(f"{path} has a header and no rows. Export it again with its data.")
    width = len(header.names) if delimiter else max(len(header.names), *(len(cells) for _, cells in body))
    if width > MAX_COLUMNS or width * len(body) > MAX_CELLS:
        raise _too_large(path)
    for number, cells in body:
        if not all(map(is_blank, cells[width:])):
            raise InputError(
                f"{path}, row {number} has {len(cells)} cells, but the header has {width}. "
                f"Put quotes around any cell that holds {delimiter!r}, such as a number with a decimal comma."
            )
    table = table_of(path, header.names, body, width)
    return replace(table, delimiter=delimiter, labels=header.labels, zones=header.zones, skipped=skipped)


def table_of(path: Path, names: Sequence[str], body: Sequence[Row], width: int) -> Table:
    """Rows under a header, less the columns that have neither name nor cell."""
    grid = [[*cells[:width], *[""] * (width - len(cells))] for cells in (names, *(cells for _, cells in body))]
    columns = [(index, column) for index, column in enumerate(zip(*grid, strict=True), 1) if n_filled(column)]
    named = tuple(str(column[0]) or f"unnamed {index}" for index, column in columns)
    return Table(path, named, tuple(number for number, _ in body), tuple(column[1:] for _, column in columns))


def _from_json(path: Path, text: str) -> Table:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: a record has the key '{repeated[:60]}' twice. Remove one.")
        return record

    if re.match(r"\s*\{[^\n]*\}[ \t]*\n\s*\{", text):  # JSON Lines
        text = "[" + ",\n".join(filter(str.strip, text.split("\n"))) + "]"
    records = _records(parse_json(text, path, object_pairs_hook=unique))
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f'{path} holds no table. Save it as a list of records: [{{"time": ..., "nrs": ...}}, ...].')
    records = [{str(key).strip(): value for key, value in record.items()} for record in records]
    names = tuple(dict.fromkeys(key for record in records for key in record))
    if len(names) > MAX_COLUMNS or len(names) * len(records) > MAX_CELLS:
        raise _too_large(path)
    # MATLAB writes a missing value as [].
    cells = tuple(
        [as_cell(None if (value := record.get(name)) == [] else value) for record in records] for name in names
    )
    return Table(path, names, tuple(range(1, len(records) + 1)), cells)


def _records(document: Any) -> list[Any] | None:
    """Records from a list of them, from an object of columns, or from an object that wraps one such list."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else None
    lists = [value for value in document.values() if isinstance(value, list) and value]
    if len(wrapped := [value for value in lists if isinstance(value[0], dict)]) == 1:
        return wrapped[0]
    if isinstance(names := document.get("columns"), list) and isinstance(rows := document.get("data"), list):
        fits = all(isinstance(row, list) and len(row) == len(names) for row in rows)
        if fits and isinstance(index := document.get("index"), list) and len(index) == len(rows):  # often the times
            names, rows = ["index", *names], [[label, *row] for label, row in zip(index, rows, strict=True)]
        return [dict(zip(map(str, names), row, strict=True)) for row in rows] if fits else None
    columns = list(document.values())
    if columns and all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns):
        lists = [list(column.values()) for column in columns if all(map(str.isdecimal, column))]
    if not wrapped and len(lists) == len(document) and len(set(map(len, lists))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*lists, strict=True)]
    return None
