"""When each row was rated: in which zone, to the hour or only to the day, by the calendar or by study day."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from edge.arrays import Bools
from edge.errors import InputError
from trainer.data._period import DAY_ZERO
from trainer.data.clock import Times, to_seconds
from trainer.tables import Table
from trainer.tables.numbers import is_blank, is_number
from trainer.tables.table import as_text, name_words
from trainer.tables.times import zone_of

_ZONE_COLUMN = re.compile(r"(local |user |device )?(time ?zone|tz)( name| id| offset)?|(utc|gmt) offset")
_ZONE_IN_NAME = re.compile(r"[A-Z][a-z]+/[A-Z][A-Za-z_/]+|(?i:(?<![a-z])(?:utc|gmt) ?[+-]\d[\d:]*)")
_REGIONS = {"E": "America/New_York", "C": "America/Chicago", "M": "America/Denver", "P": "America/Los_Angeles"}
_REGIONS |= {"CE": "Europe/Berlin", "B": "Europe/London"}
_DAYS = re.compile(r"(?<![a-z])((study)?days?|(studien)?tage?|jours?|d[ií]as?)(?![a-z])|^(pod|(a|qs|vs)dy)$")
_NOT_ELAPSED = re.compile(r"week ?day|\bof (the )?(week|month)\b|\b(of|per|a|each) day\b|dose|mg|steps|pain")
_ELAPSED = re.compile(r"stud[yi]|trial|since|after|post|from|elapsed|relative|particip|^pod$|dy$")
_M_PATH_TIME = re.compile("timeStamp(Scheduled|Sent|Start|Stop)")
_MOST_DAYS = 20_000

log = logging.getLogger(__name__)


def _zone_in_name(name: str, local: tzinfo | None) -> tzinfo | None:
    """The zone in a header such as `time_utc`, `Timestamp (PST)` or `time [Europe/Berlin]`."""
    for text in _ZONE_IN_NAME.findall(name):
        with suppress(ValueError):
            return zone_of(text, local)
    if re.search(r"(?<![a-z])(utc|gmt|zulu)|(utc|gmt)\b", name_words(name)):
        return UTC
    found = re.search(r"\b([ECMP][SD]T|CES?T|BST)\b", name.replace("_", " "))
    if not found or (local and found[0] in [datetime(2020, month, 1, tzinfo=local).tzname() for month in (1, 7)]):
        return None
    # In a header, PST means that region's clock all year round.
    region = _REGIONS[found[0][:-2] if found[0][:2] != "CE" else "CE"]
    log.warning("Column '%s' is taken as the time in %s. If it is not, put its zone's name there.", name, region)
    return zone_of(region)


def with_stated_zones(times: Times, table: Table, names: Sequence[str], local: tzinfo | None) -> Times:
    """Times whose cells name no zone take the one in the header, or else the one in a column of zones."""
    try:
        stated = [zone_of(table.zones[n], local) if n in table.zones else _zone_in_name(n, local) for n in names]
    except ValueError:
        raise InputError(f"{table.path}: its header gives an unknown time zone. Export it again in UTC.") from None
    zone = next(filter(None, stated), None)
    placed = [time.replace(tzinfo=zone) if time and not time.tzinfo else time for time in times]
    if (_M_PATH_TIME.fullmatch(names[0]) or table.find("deltaUTC")) and table.is_numeric(names[0]):
        # m-Path counts the phone's wall clock as if it were UTC, and may give the zone in seconds.
        offsets_s = table.numbers("timeZoneOffset") if table.find("timeZoneOffset") else np.full(len(times), np.nan)
        zones = [timezone(timedelta(seconds=each)) if abs(each) < 86_400 else local for each in offsets_s]
        return [time and time.replace(tzinfo=own) for time, own in zip(times, zones, strict=True)]
    column = next((name for name in table.names if _ZONE_COLUMN.fullmatch(name_words(name))), None)
    if column is None or table.is_numeric(column):  # a bare number may be hours or minutes, east or west
        return placed
    for position, (time, cell) in enumerate(zip(placed, table.column(column), strict=True)):
        if time and not is_blank(cell):
            try:
                own = zone_of(as_text(cell), local, time)
            except ValueError:
                raise table.error(column, position, "is no time zone. Write one such as Europe/Berlin.") from None
            placed[position] = time.astimezone(own) if time.tzinfo else time.replace(tzinfo=own)
    return placed


def lacks_hour(times: Times, table: Table, names: Sequence[str]) -> Bools:
    """The rows that give only a date. A spreadsheet stores that as midnight, so an excess of midnights counts too."""
    of_day_s = to_seconds(times, wall_clock=True) % 86_400
    midnight, others_s = of_day_s == 0, of_day_s[of_day_s > 0]
    on_the_hour = 2 * (others_s % 3600 == 0).sum() > len(others_s)  # scheduled prompts, of which midnight is one
    if not len(others_s) or (midnight.sum() > max(1, len(others_s) / 50) and not on_the_hour):
        return midnight
    bare = [
        isinstance(cell, str) and not is_number(cell) and len(re.findall(r"\d+", cell)) <= 3
        for cell in table.column(names[-1])
    ]
    clocked = [bool(re.search(r"(?i)\d(:\d| ?[ap]\.?m|t\d)", text)) for text in table.text(names[-1])]
    return midnight & np.array(bare) & ~np.array(clocked) & (len(names) == 1)


def refuse_swapped_dates(table: Table, name: str, times: Times) -> None:
    """A spreadsheet in another locale swaps day and month wherever both are 12 or less, and leaves the other rows.

    That shows in a file which is out of order as it stands, and in order once those are swapped back.
    """
    dates = {position: time.date() for position, time in enumerate(times) if time}
    swapped = {
        at: date.replace(month=date.day, day=date.month) if date.day <= 12 else date for at, date in dates.items()
    }
    written, mended = ([date.toordinal() for date in each.values()] for each in (dates, swapped))

    def is_sorted(days: list[int]) -> bool:
        return sorted(days) in (days, days[::-1])

    if len(set(written)) >= 6 and is_sorted(mended) and not is_sorted(written) and np.ptp(mended) < np.ptp(written):
        first = next(position for position, date in dates.items() if date != swapped[position])
        raise table.error(
            name,
            first,
            "seems to have its day and month swapped, as a spreadsheet does with some dates: the rows are in order "
            "only if they are swapped back. Export it again, with dates as 2024-03-31.",
        )


def warn_of_half_days(table: Table, times: Sequence[datetime]) -> None:
    """A 12-hour clock that lost its AM and PM stays within 1 to 12, and fills that span or runs backwards in a day."""
    hours = np.array([time.hour for time in times])
    if len(hours) < 12 or not 1 <= hours.min() <= hours.max() <= 12:
        return
    steps_s = np.diff(to_seconds(times, wall_clock=True))
    n_backwards = ((steps_s < 0) & (steps_s > -12 * 3600)).sum() if times[0] < times[-1] else 0
    if np.ptp(hours) >= 10 or n_backwards > len(hours) / 8:
        log.warning(
            "%s: every time lies between 1:00 and 12:59. If afternoons lack their PM, add it, or write 24-hour times.",
            table.path.name,
        )


def study_days(table: Table, name: str) -> list[datetime | None] | None:
    """A column that counts days, such as `study_day` with 12 or `Day 12`, as times from DAY_ZERO; None if it is not."""
    words = name_words(name)
    if not _DAYS.search(words) or _NOT_ELAPSED.search(words):
        return None
    bare = table.with_column(name, [re.sub(r"(?i)^(day|d) ?(?=-?\d)", "", text) for text in table.text(name)])
    if not bare.is_numeric(name):
        return None
    days = bare.numbers(name)
    if (np.abs(days) > _MOST_DAYS).any():
        return None
    return [None if np.isnan(day) else DAY_ZERO + timedelta(seconds=round(day * 86_400)) for day in days]


def study_day_column(table: Table, taken: Sequence[str]) -> str | None:
    """The one column that plainly counts study days. A bare `day` must run one way or pass 31, unlike a month's."""
    found = []
    for name in table.names:
        if name not in taken and table.names.count(name) == 1 and (times := study_days(table, name)):
            steps = np.diff(to_seconds([time for time in times if time]))
            is_bare = name_words(name) == "day" and max(filter(None, times)) > DAY_ZERO + timedelta(days=31)
            runs_one_way = (steps >= 0).all() or (steps <= 0).all()
            if steps.any() and (_ELAPSED.search(name.casefold()) or runs_one_way or is_bare):
                found.append(name)
    if len(found) > 1:
        log.warning("%s has several columns of days: %s. Choose one with --time.", table.path.name, ", ".join(found))
    return found[0] if len(found) == 1 else None


def as_dates(table: Table, name: str, times: Times) -> Table:
    """The table with a column of study days written as dates, so that a time of day can be joined to it."""
    return replace(table.with_column(name, [time or "" for time in times]), zones={})
