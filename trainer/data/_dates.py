"""Dates and times as diaries lay them out: split over columns, written once a day, or given as a part of the day."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise, takewhile

from trainer.data.columns import _halves_of_day, _has_hour, _is_date, _mostly
from trainer.data.options import DataOptions, _day_spans
from trainer.tables import Table
from trainer.tables.numbers import Cell, is_blank, is_number
from trainer.tables.table import as_text, name_key, name_words
from trainer.tables.times import is_clock, readings

_UNITS = (
    "year|yr|yyyy|jahr|année|annee|año|anno|ano",
    "month|mon|mo|monat|mois|mes|mese|mês",
    "day|dd|tag|jour|día|dia|giorno|day of month",
    "hour|hr|hh|stunde|heure|hora|ora",
    "minute|min|minuto",
)
_DITTO = re.compile(r"[\"'\u3003\u201c\u201d]{1,2}|[-\u2013\u2014]|(?i:ditto|dito|do\.|same)")
_USUAL_SPANS = {
    "pre": "00:00-05:00",
    **dict.fromkeys(("am", "morning", "waking", "morgens", "matin"), "05:00-12:00"),
    **dict.fromkeys(("noon", "midday", "lunch", "mittags", "midi"), "11:00-14:00"),
    **dict.fromkeys(("mid", "afternoon", "nachmittags"), "12:00-17:00"),
    **dict.fromkeys(("pm", "evening", "abends", "soir"), "17:00-24:00"),
    **dict.fromkeys(("night", "bedtime", "nachts"), "21:00-24:00"),
}

log = logging.getLogger(__name__)


def with_whole_dates(table: Table) -> Table:
    """The table with one column for `year`, `month`, `day`, `hour` and `minute`, and with a date on every row."""
    table = _parts_apart(_joined(table))
    for name, cells in zip(table.names, table.cells, strict=True):
        is_dated = cells and not is_number(cells[0]) and _is_date(cells[0])
        if is_dated and table.names.count(name) == 1 and (filled := _filled_down(table, cells)):
            log.info("Column '%s' gives each date once, so it also dates the rows below.", name)
            return table.with_column(name, filled)
    return table


def _joined(table: Table) -> Table:
    """The new column is named for the old ones, with commas between, which is how `--time` names it."""
    found = [[name for name in table.names if re.fullmatch(rf"(\w+ )?({unit})s?", name_words(name))] for unit in _UNITS]
    parts = [names[0] if len(names) == 1 else "" for names in found]
    calendar, clock = parts[:3], list(takewhile(lambda name: name and table.is_numeric(name), parts[3:]))
    of_day = _times_of_day(table, clock) if clock else [""] * len(table)
    dates = [cells for cells in table.cells if _mostly(cells[:50], lambda c: not is_number(c) and _is_date(c))]
    if dates:
        is_timed = any(_mostly(cells[:50], lambda cell: is_clock(cell) or _has_hour(cell)) for cells in table.cells)
        # `sleep_hours` and `minutes` are amounts.
        is_bare = len(clock) == 2 and all(map(re.fullmatch, _UNITS[3:], map(name_words, clock)))
        if is_timed or not is_bare:
            return table
        names, cells = clock, of_day
    elif all(calendar) and _mostly(table.column(calendar[0]), _is_year):
        names, cells = calendar + clock, []
        for year, month, day, time in zip(*(_whole(table, name) for name in calendar), of_day, strict=True):
            date = f"{'20' * (len(year) == 2)}{year}-{month}-{day}"
            cells.append("" if any(map(is_blank, (year, month, day))) else f"{date} {time}".strip())
    else:
        return table
    return replace(table, names=(*table.names, ",".join(names)), cells=(*table.cells, cells))


def _parts_apart(table: Table) -> Table:
    """Cells such as `13 March 2025, morning` as a column of dates, and one of the parts of the day."""
    spelling = re.compile(rf"([^:]+?)[ ,(-]+({'|'.join(_USUAL_SPANS)})\)?", re.IGNORECASE)

    def split(cell: Cell) -> tuple[str, str] | None:
        found = spelling.fullmatch(as_text(cell))
        is_dated = found and not is_number(found[1]) and _is_date(found[1]) and not _has_hour(found[1])
        return (found[1], found[2]) if found and is_dated else None

    for name, cells in zip(table.names, table.cells, strict=True):
        if table.names.count(name) == 1 and _mostly(cells[:50], lambda cell: bool(split(cell))):
            dates, parts = zip(*(split(cell) or (cell, "") for cell in cells), strict=True)
            table = table.with_column(name, list(dates))
            return replace(table, names=(*table.names, "part of day"), cells=(*table.cells, list(parts)))
    return table


def _whole(table: Table, name: str) -> list[str]:
    return [re.sub(r"\.0+$", "", text) for text in table.text(name)]


def _times_of_day(table: Table, clock: Sequence[str]) -> list[str]:
    """From a column of hours, and any of minutes and of AM and PM."""
    minutes = _whole(table, clock[1]) if len(clock) > 1 else [""] * len(table)
    times = [
        "" if is_blank(hour) else f"{hour}:{minute or '0':0>2}"
        for hour, minute in zip(_whole(table, clock[0]), minutes, strict=True)
    ]
    halves = _halves_of_day(table.with_column(clock[0], times), clock[0])
    return [time and f"{time} {half}".strip() for time, half in zip(times, halves, strict=True)]


def _is_year(cell: Cell) -> bool:
    """Two digits count from 15 to 49; a study's own years do not get so far."""
    return bool(re.fullmatch(r"((19|20)\d\d|1[5-9]|[2-4]\d)(\.0+)?", as_text(cell)))


def _filled_down(table: Table, cells: Collection[Cell]) -> list[Cell] | None:
    """Dates carried down, if no date is written twice and the times of day below each run one way, as a day's do."""
    is_open = [cell == "" or bool(_DITTO.fullmatch(str(cell))) for cell in cells]
    dates = [cell for cell, blank in zip(cells, is_open, strict=True) if not blank]
    if sum(is_open) < 2 or len(set(dates)) < len(dates):
        return None
    if not _mostly(dates, lambda cell: not is_number(cell) and _is_date(cell) and not _has_hour(cell)):
        return None
    clock = next((each for each in table.cells if _mostly(each[:200], lambda cell: _minutes(cell) is not None)), [])
    of_day = [_minutes(cell) for cell in clock]
    steps = {
        at: later > earlier
        for at, (earlier, later) in enumerate(pairwise(of_day), 1)
        if is_open[at] and earlier is not None and later is not None
    }
    if 2 * len(steps) <= sum(is_open):  # as in REDCap, where another form's rows have neither date nor time
        return None
    is_rising = 2 * sum(steps.values()) >= len(steps)
    filled: list[Cell] = []
    for at, cell in enumerate(cells):
        filled.append(cell if not is_open[at] else filled[-1] if steps.get(at, is_rising) == is_rising else "")
    return filled


def _minutes(cell: Cell) -> float | None:
    if span := _USUAL_SPANS.get(name_key(as_text(cell))):
        return sum(_day_spans([f"part={span}"])["part"]) / 2
    moments = readings(f"2000-01-01 {cell}") if is_clock(cell) and _is_date(f"2000-01-01 {cell}") else {}
    return next(((each.replace(tzinfo=None) - datetime(2000, 1, 1)).seconds / 60 for each in moments.values()), None)


def _part_column(table: Table, parts: Collection[str]) -> str | None:
    for name, cells in zip(table.names, table.cells, strict=True):
        timed = _mostly(cells[:200], lambda cell: name_key(as_text(cell)) in parts or is_clock(cell))
        if timed and table.names.count(name) == 1 and any(name_key(as_text(cell)) in parts for cell in cells):
            return name
    return None


def with_parts_timed(table: Table, rated: list[int], options: DataOptions) -> tuple[Table, dict[int, float]]:
    """The table with each part of the day as the middle of its span, and by position the seconds to the span's ends.

    A usual span is near enough for the clock baseline, but not for choosing a recording.
    """
    given, rows = _day_spans(options.day_parts), table.take(rated)
    name = _part_column(rows, given.keys() | _USUAL_SPANS.keys())
    if name is None or name in map(table.find, options.confound):
        return table, {}
    others = (cells for other, cells in zip(rows.names, rows.cells, strict=True) if other != name)
    is_named = name_key(name) in map(name_key, (options.time or "").split(","))
    if not is_named and any(_mostly(c[:50], lambda cell: is_clock(cell) or _has_hour(cell)) for c in others):
        return table, {}
    words = {at: as_text(cell) for at in rated if not (is_blank(cell := table.column(name)[at]) or is_clock(cell))}
    usual = {key: _USUAL_SPANS.get(key) for key in map(name_key, words.values())}
    if "pm" in usual and not usual.keys() - {"am", "pm"}:
        usual["pm"] = "12:00-24:00"
    unsettled = [at for at, word in words.items() if name_key(word) not in given]
    if unsettled and (options.reports or given or any(usual[name_key(words[at])] is None for at in unsettled)):
        example = ",".join(f"{key}={span}" for key, span in usual.items() if span) or "early=05:00-09:00"
        problem = f"is no time of day. Say which hours each part of the day spans, such as --day-parts {example}"
        raise table.error(name, unsettled[0], problem + " (a recording within them then pairs with the report).")
    if not given:
        spelled = [f"{key}={span}" for key, span in usual.items()]
        log.info("Taking the parts of the day as %s. Change this with --day-parts.", ", ".join(spelled))
        given = _day_spans(spelled)
    spans = {at: given[name_key(word)] for at, word in words.items()}
    clocked = set(rated) - spans.keys()
    cells = [cell if at in clocked else "" for at, cell in enumerate(table.column(name))]
    for at, (first, last) in spans.items():
        middle = (first + last) // 2
        cells[at] = f"{middle // 60}:{middle % 60:02}"
    return table.with_column(name, cells), {at: 60.0 * -((first - last) // 2) for at, (first, last) in spans.items()}
