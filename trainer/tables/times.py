"""Dates and times, as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from trainer.tables.numbers import Cell, is_number, tidy, to_number

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

_MONTH_NAMES = (
    "january januar januari janvier janeiro enero gennaio",
    "february februar februari février febrero fevereiro febbraio",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august augustus août agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)
# Only abbreviations with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE_HOURS |= {"wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"wez": 0, "wesz": 1, "mez": 1, "mesz": 2, "oez": 2, "oesz": 3}
_NAMED_ZONE = re.compile(r"(.*\d|.* [AP]M) ?[ \[]([A-Z][a-z]+/[A-Za-z_/-]+)\]?")
_HALVES = ((r"a\. m\.|vorm\.|fm|午前|上午|오전", "am"), (r"p\. m\.|nachm\.|em|午後|下午|오후", "pm"))
_TIME_OF_DAY = r"\d{1,2}:\d\d(?::\d\d)?"
_CLOCK = re.compile(
    r"(?:^|(?<=[ t,_]))(?P<hour>\d{1,2})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[+-])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?(?: \([a-z ]+\))?$"
)
_ISO = re.compile(r"(19[1-9]|20\d)\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d)?(z?))?")
_DOTTED_CLOCK = re.compile(r"(?<=\d\d )(\d{1,2})\.(\d\d)(?:\.(\d\d))?$")
_RESPELLINGS = (
    (re.compile(r"(?<=[a-z]{3})(\d{4}|\d\d):(?=\d+:\d\d)"), r"\1 "),  # SAS: 05MAR2024:09:05:00
    (re.compile(r"( \d+:[\d:]+(?: [a-z]{3,4})?)( \d{4})$"), r"\2\1"),  # Unix: Tue Mar 5 09:05:00 2024
    *((re.compile(rf"({_TIME_OF_DAY}) ?(?:{words})(?![a-z])"), rf"\1 {half}") for words, half in _HALVES),
    *((re.compile(rf"(?<![a-z])(?:{words}) ?({_TIME_OF_DAY})"), rf" \1 {half}") for words, half in _HALVES),
    (re.compile(rf"^({_TIME_OF_DAY}(?: ?[ap]m)?),? (\d+[-/.]\d+[-/.]\d+)$"), r"\2 \1"),
    (re.compile(r",? (kl\.?|klo|à|às|um|om|a las|alle) (?=\d\d?[:.h]\d\d)"), " "),
    (re.compile(r"[年月日년월일]| uhr$"), " "),
    (re.compile(r"(?<=\d\d) +$"), ""),
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(at|of|de)\b|(?<=\d)(st|nd|rd|th)\b|(?<=\d)t$")
_EXCEL_ZERO = datetime(1899, 12, 30)
_MATLAB_DAYS_AHEAD = 693_960


@cache
def _zone_spellings() -> dict[str, str]:
    return {known.casefold(): known for known in available_timezones()}


def parse_zone(name: str) -> tzinfo:
    """A zone such as Europe/Berlin, or a fixed offset such as -08:00."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name.strip()):
        return timezone(timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)) * int(offset[1] + "1"))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        spellings = _zone_spellings()
    if (key := name.strip().replace(" ", "_").casefold()) not in spellings:
        raise ValueError("give a zone such as America/Los_Angeles or UTC, or an offset such as +01:00")
    return ZoneInfo(spellings[key])


def _abbreviated(letters: str, local: tzinfo | None, year: int) -> tzinfo:
    """The offset that an abbreviation has in the patient's zone in that year, or else its only meaning."""
    for month in (1, 7) if local else ():
        moment = datetime(year, month, 1, tzinfo=local)
        if (moment.tzname() or "").casefold() == letters:
            return timezone(moment.utcoffset() or timedelta(0))
    if letters not in _ZONE_HOURS:
        raise ValueError(f"ends in '{letters.upper()}', which names no single time zone, nor that of --timezone")
    return timezone(timedelta(hours=_ZONE_HOURS[letters]))


def zone_of(text: str, local: tzinfo | None = None, at: datetime | None = None) -> tzinfo:
    """A zone as a file states it: by name, offset or abbreviation. Raises ValueError."""
    text = tidy(text)
    if re.fullmatch("[A-Za-z]{1,4}", text):
        return _abbreviated(text.casefold(), local, at.year if at else 2020)
    return parse_zone(text.replace(" ", "").upper() if re.match(r"(?i)(utc|gmt) ?[+-]", text) else text)


def _from_number(value: float) -> datetime:
    """Excel and MATLAB day numbers and Unix time. Each is known by the range that means 1990 to 2100."""
    for days in (value, value - _MATLAB_DAYS_AHEAD):
        if 32_874 <= days < 73_051:
            return _EXCEL_ZERO + timedelta(seconds=round(days * 86_400))
    for seconds in (value, value / 1e3, value / 1e6, value / 1e9):
        if 631_152_000 <= seconds < 4_102_444_800:
            return datetime.fromtimestamp(seconds, UTC)
    raise ValueError("is not a date")


def _are_rounded(moments: Sequence[datetime]) -> bool:
    """Whether Unix times all end in 000 s, as `1.74350E+12` does. Scheduled ones would fall on quarter hours."""
    seconds = {moment.timestamp() for moment in moments if moment.tzinfo}
    return len(seconds) > 2 and not any(each % 1000 for each in seconds) and any(each % 900 for each in seconds)


def _clock(match: re.Match[str], local: tzinfo | None) -> time:
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12 and match["half"] == "a":
            raise ValueError("is not a time of day")
        hour = hour % 12 + 12 * (match["half"] == "p")
    year = re.search(r"(?<!\d)(19|20)\d\d(?!\d)", match.string[: match.start()])
    zone = _abbreviated(match["zone"], local, int(year[0]) if year else 2020) if match["zone"] else None
    try:
        if match["sign"]:
            offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
            zone = timezone(offset if match["sign"] == "+" else -offset)
        microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
        return time(hour, int(match["minute"] or 0), int(match["second"] or 0), microsecond, zone)
    except ValueError:
        raise ValueError("is not a time of day") from None


@lru_cache(maxsize=256)
def _month(word: str) -> int:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    if len(months) != 1:
        raise ValueError("is not a date")
    return months[0]


def _dates(text: str) -> dict[DateOrder, tuple[str, str, str]]:
    """Year, month and day under each order that the spelling allows."""
    parts = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.strip()))
    words = [part for part in parts if not part.isdecimal()]
    if len(parts) != 3 or len(words) > 1:
        raise ValueError("is not a date")
    if words:
        first, last = (part for part in parts if part.isdecimal())
        year, day = (first, last) if len(first) == 4 else (last, first)
        return dict.fromkeys(ORDERS, (year, str(_month(words[0])), day))
    first, middle, last = parts
    if len(first) == 4:
        return dict.fromkeys(ORDERS, (first, middle, last))
    return {"dmy": (last, middle, first), "mdy": (last, first, middle), "ymd": (first, middle, last)}


def is_clock(cell: Cell) -> bool:
    """Whether the cell is a time of day without a date."""
    return isinstance(cell, str) and bool(_CLOCK.match(tidy(cell).casefold()))


def readings(cell: Cell, local: tzinfo | None = None) -> dict[DateOrder, datetime]:
    """What the cell means under each order of day, month and year that gives a real date. Raises ValueError."""
    if isinstance(cell, datetime):
        return dict.fromkeys(ORDERS, cell)
    return dict(_written(cell, local))


@lru_cache(maxsize=4096)  # choosing among columns of times reads each more than once
def _written(cell: str | float, local: tzinfo | None) -> dict[DateOrder, datetime]:
    if isinstance(cell, str) and _ISO.fullmatch(cell):  # the usual case, and many times faster
        with suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(cell))
    if isinstance(cell, str) and len(cell) < 100 and (named := _NAMED_ZONE.fullmatch(cell)):
        zone = parse_zone(named[2])
        return {order: each.replace(tzinfo=each.tzinfo or zone) for order, each in readings(named[1]).items()}
    text = tidy(cell).casefold()[:100] if isinstance(cell, str) else f"{cell:.15g}"
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*(part or "00" for part in compact.groups()[:6])) + (compact[7] or "")
    elif is_number(cell):
        return dict.fromkeys(ORDERS, _from_number(to_number(cell)))
    for spelling, usual in _RESPELLINGS:
        text = spelling.sub(usual, text)
    text = _DOTTED_CLOCK.sub(lambda dotted: ":".join(filter(None, dotted.groups())), text)
    clock = _CLOCK.search(text)
    of_day = _clock(clock, local) if clock else time()
    found = {}
    for order, (year, month, day) in _dates(text[: clock.start()] if clock else text).items():
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2 and 1900 < full_year < 2200:
            try:
                found[order] = datetime.combine(datetime(full_year, int(month), int(day)), of_day)
            except ValueError:
                continue
    if not found:
        raise ValueError("is not a real date")
    return found
