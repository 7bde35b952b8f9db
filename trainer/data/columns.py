"""What a table's columns are for: times, features, and conditions on rows."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from trainer.data.clock import Times, to_seconds
from trainer.data.options import DataOptions
from trainer.data.when import as_dates, study_days, with_stated_zones
from trainer.tables import Table
from trainer.tables.identifiers import is_email, may_identify, person_columns
from trainer.tables.numbers import Cell, is_blank, is_number, to_number
from trainer.tables.table import as_text, comparable, name_words
from trainer.tables.times import is_clock, parse_zone, readings

_TIME_NAME = re.compile(r"time|date|stamp", re.IGNORECASE)
# Only where no column is plainly one of times do these names make numbers into times.
_OTHER_TIME_NAME = re.compile(
    r"zeit|datum|fecha|horodat|marca temporal|\b(ts|unix|epoch|posix|utc|when|hora|heure|created|submitted)\b|^t$| at$"
)
_DATE_AND_CLOCK = re.compile(r"\d\W+\w+\W+\d.*\d:\d\d|\d:\d\d.*\d\W+\w+\W+\d")
_PAIN = re.compile(
    r"np?rs|mpq|pain|rating|relief|unpleasant|mood|schmerz|dolor|douleur"
    r"|(^|[^a-z]|unp|relative)vas(?!c)|vas\b|\b(bpi|peg|promis)\b"
)
_SIGNAL = re.compile(r"delta|theta|alpha|beta|gamma|hz|power|lfp|coh")
_BOOKKEEPING = re.compile(
    r"\b(ids?|index|unnamed|row|record|subject|patient|participant|mrn|trial|session|visit|number|instance|complete"
    r"|times?|timestamp|date|datetime|days?|hours?|start|duration|simulated|label|class|target|y|state|split|score"
    r"|intensity|severity|temp|temperature|fatigue|anxiety|depression|sleep|age|sex|dose"
    r"|epoch|fold|idx|elapsed|unix|posix|datenum|progress|latitude|longitude|battery|impedance|medication|meds?|mg|mme|steps"
    r"|weekday|weekend|(utc|gmt|tz) offset)\b|^(left|right)times?$|^#$"
)
_THERAPY = re.compile(
    r"stim(?!ulus)|\b(dbs|pw|pulse ?width|duty|m ?a|milliamps?)\b"
    r"|^(left |right )?(amp|amplitude|current|voltage|rate|freq|frequency|program|contact)( \(?(hz|v)\)?)?$"
)
_BAND = re.compile(r"delta|theta|alpha|beta|gamma|power|lfp|coh")
_SAME_EVENT_S = 3600

log = logging.getLogger(__name__)


def _mostly(cells: Sequence[Cell], test: Callable[[Cell], bool]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)][:20]
    return 2 * sum(map(test, filled)) > len(filled)


def _readings(cell: Cell) -> list[datetime]:
    """What a cell may mean, whichever zone its last letters name."""
    with suppress(ValueError):
        return list(readings(re.sub(r"(?<=[\dMm]) [A-Z]{3,4}$", "", cell) if isinstance(cell, str) else cell).values())
    return []


def _is_date(cell: Cell) -> bool:
    return bool(_readings(cell))


def _has_three_numbers(cell: Cell) -> bool:
    return not is_number(cell) and len(re.findall(r"\d+", str(cell))) >= 3


def _has_hour(cell: Cell) -> bool:
    return any(time.time() != datetime.min.time() for time in _readings(cell))


def column_kind(name: str, cells: Sequence[Cell]) -> str:
    """What most of a column's cells are: numbers, times, text or nothing."""
    if _mostly(cells, is_number):
        return "times" if _TIME_NAME.search(name) and _mostly(cells, _is_date) else "numbers"
    if _mostly(cells, lambda cell: _is_date(cell) or is_clock(cell)):
        return "times"
    return "nothing" if all(map(is_blank, cells)) else "text"


def _candidates(table: Table) -> list[str]:
    """Columns that may hold times. One whose name is repeated is among them only if it says so, and is then refused."""
    counts = Counter(table.names)
    return [
        name
        for name, cells in zip(table.names, table.cells, strict=True)
        if (counts[name] == 1 and (_TIME_NAME.search(name) or _mostly(cells[:50], lambda cell: not is_number(cell))))
        or (_TIME_NAME.search(name) and _mostly(cells, _is_date))
    ]


def clock_columns(table: Table) -> list[str]:
    """The columns that hold a time of day without a date."""
    return [name for name in _candidates(table) if _mostly(table.column(name), is_clock)]


def time_columns(table: Table, options: DataOptions) -> tuple[str, ...]:
    """The column of times, or those of date and of time of day; none if the table has no clock."""
    if options.time and "," in options.time and not table.find(options.time):
        return tuple(table.require(name) for name in options.time.split(",", 1))
    wordy = [name for name in _candidates(table) if name not in map(table.find, options.confound)]
    clocks = [name for name in clock_columns(table) if name in wordy]
    dates = [name for name in wordy if _mostly(table.column(name), _is_date) and not re.search("(?i)birth|dob", name)]
    n_filled = {name: len(table) - sum(map(is_blank, table.column(name))) for name in dates}
    dates = [name for name in dates if 2 * n_filled[name] > max(n_filled.values())]  # not those of another form
    timed = [name for name in dates if _mostly(table.column(name), _has_hour)]
    days = [name for name in dates if name not in timed]
    if options.time:
        chosen = table.require(options.time)
        if chosen in clocks and len(days) == 1:
            return days[0], chosen
        return (chosen, clocks[0]) if chosen in days and len(clocks) == 1 else (chosen,)
    if not dates:
        return _unusual_times(table, [*clocks, *filter(None, map(table.find, options.confound))])
    if not timed and len(dates) == len(clocks) == 1:
        return dates[0], clocks[0]
    choices: list[tuple[str, ...]] = [(name,) for name in timed or dates + clocks]
    if timed and len(days) == len(clocks) == 1:  # such as when the pain was felt, beside when the form was sent
        choices.append((days[0], clocks[0]))
    if len(choices) < 2:
        return choices[0]
    if timed:
        seconds = np.array([to_seconds(read_times(table, names, options) or ()) for names in choices])
        spread_s = np.ptp(seconds[:, np.isfinite(seconds).all(axis=0)], axis=0)
        if len(spread_s) and np.median(spread_s) < _SAME_EVENT_S:  # such as two implants' clocks
            return max(zip(np.isfinite(seconds).sum(axis=1), choices[: len(timed)], strict=False))[1]
    found = "; ".join(map(",".join, choices))
    raise InputError(f"{table.path} has several columns of times: {found}. Choose one with --time.")


def _unusual_times(table: Table, skip: Collection[str]) -> tuple[str, ...]:
    """Numbers of seconds or days under another name; or a spelling that we cannot read, which must be reported."""
    for name, cells in zip(table.names, table.cells, strict=True):
        if name not in skip and not may_identify(name) and table.names.count(name) == 1:
            is_named = _TIME_NAME.search(name) or _OTHER_TIME_NAME.search(name_words(name))
            if (is_named and _mostly(cells, lambda cell: _has_three_numbers(cell) or _is_date(cell))) or _mostly(
                cells, lambda cell: isinstance(cell, str) and len(cell) < 60 and bool(_DATE_AND_CLOCK.search(cell))
            ):
                return (name,)
    return ()


def warn_of_disputed_times(table: Table, chosen: str, options: DataOptions) -> None:
    """Another column may agree with the chosen one on most rows but not all, as when a form was left open."""
    for name in _candidates(table):
        if name != chosen and _mostly(table.column(name), _has_hour):
            with suppress(InputError):
                own_s, other_s = (to_seconds(read_times(table, (each,), options) or ()) for each in (chosen, name))
                apart = np.flatnonzero(np.abs(own_s - other_s) > _SAME_EVENT_S)
                if 0 < len(apart) <= len(table) / 2:
                    log.warning(
                        "%s: times are from '%s', but '%s' is over an hour from it on these rows: %s. "
                        "To use that instead, give --time.",
                        *(table.path.name, chosen, name, listed([str(table.rows[at]) for at in apart], 12)),
                    )
                    return


def without_stray_times(table: Table, names: Sequence[str], positions: Collection[int]) -> Table:
    """The table with these rows' times blanked where they are none, as in a footer."""
    cells = [
        [cell if at not in positions or _is_date(cell) or is_clock(cell) else "" for at, cell in enumerate(column)]
        if name in names[:1] and not table.is_numeric(name)
        else column
        for name, column in zip(table.names, table.cells, strict=True)
    ]
    return replace(table, cells=tuple(cells))


def read_times(table: Table, names: Sequence[str], options: DataOptions) -> Times | None:
    """None if the column holds plain numbers, such as seconds into a session, which tell no hour of day."""
    local = parse_zone(options.timezone) if options.timezone else None
    if days := study_days(table, names[0]):
        table = as_dates(table, names[0], days)
    if len(names) == 1 and table.is_numeric(names[0]) and not _mostly(table.column(names[0]), _is_date):
        return None
    times: Times = table.times(names[0], options.date_order, local)
    if len(names) > 1:
        joined = [
            f"{day:%Y-%m-%d} {_time_of_day(clock)} {half}".strip() if day and not is_blank(clock) else ""
            for day, clock, half in zip(times, table.column(names[1]), _halves_of_day(table, names[1]), strict=True)
        ]
        times = table.with_column(names[1], joined).times(names[1], local=local)
    return times if days else with_stated_zones(times, table, names, local)


def _halves_of_day(table: Table, clock: str) -> Sequence[Cell]:
    """AM or PM for each row, where a 12-hour clock has them in a column of their own."""
    if all(re.fullmatch(r"(0?[1-9]|1[0-2]):[\d:]+|", _time_of_day(cell)) for cell in table.column(clock)):
        for cells in table.cells:
            if any(cells) and all(re.fullmatch(r"(?i)([ap]\.?m\.?)?", str(cell)) for cell in cells):
                return cells
    return [""] * len(table)


def _time_of_day(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.time().isoformat()
    if is_number(cell) and 0 <= (fraction := to_number(cell)) < 1:  # Excel's share of a day
        minutes, seconds = divmod(min(round(fraction * 86_400), 86_399), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", as_text(cell))  # 0905


def looks_like_therapy(name: str) -> bool:
    """A stimulator's settings, such as `stim_pw` or `Pulse width (us)`, but not `beta_stim_on`."""
    return bool(_THERAPY.search(words := name_words(name)) and not _BAND.search(words))


def looks_like_no_feature(name: str) -> bool:
    """Ratings, ids and times, which would let a model see the answer."""
    words = name_words(name)
    is_rating = _PAIN.search(name.casefold()) or _PAIN.search(words)
    is_bookkeeping = (_BOOKKEEPING.search(words) or may_identify(name)) and not _SIGNAL.search(words)
    return bool(is_rating or looks_like_therapy(name) or is_bookkeeping)


def _whole_numbers(cells: Sequence[Cell]) -> Floats | None:
    values: list[float] = []
    for cell in filter(is_number, cells):
        if not (value := to_number(cell)).is_integer():
            return None
        values.append(value)
    return np.array(values)


def _without_tallies(table: Table, names: Sequence[str]) -> list[str]:
    """Beside measured values, whole numbers that stay within 0 to 100 or run one way are answers, codes or clocks."""
    whole = {name: values for name in names if (values := _whole_numbers(table.column(name))) is not None}
    tallies = {
        name
        for name, values in whole.items()
        if len(whole) < len(names) and not _SIGNAL.search(name.casefold())
        if ((values >= 0) & (values <= 100)).all() or (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all()
    }
    return [name for name in names if name not in tallies]


def feature_columns(table: Table, options: DataOptions, taken: Collection[str]) -> tuple[str, ...]:
    """The columns that match `--features`, or else every well-filled numeric column that is no rating, id or time."""
    free = [name for name in table.names if name not in taken]
    if options.features:
        names = [name for name in free if re.search(options.features, name, re.IGNORECASE)]
        names = [name for name in names if table.is_numeric(name)]
        if suspects := [name for name in names if looks_like_no_feature(name)]:
            log.warning("--features matches %s, which may give the rating away.", ", ".join(suspects))
    else:
        numeric = [name for name in free if table.is_numeric(name)]
        names = [
            name
            for name in numeric
            if not looks_like_no_feature(name) and sum(map(is_blank, table.column(name))) <= len(table) / 2
        ]
        if names := _without_tallies(table, names):
            log.info("Taking %d columns as features: %s. Choose with --features.", len(names), listed(names))
        if passed := [name for name in numeric if name not in names]:
            log.info("Not taken, as ratings, ids, times, counts or mostly empty: %s.", listed(passed))
        if varied := [name for name in passed if looks_like_therapy(name) and len(set(table.column(name))) > 1]:
            log.warning("Stimulation changes in %s. To rule that out as the cause, give --confound.", listed(varied))
    if not names:
        wanted = f"numeric column that matches '{options.features}'" if options.features else "column of features"
        raise InputError(
            f"{table.path} has no {wanted}, and no `file` column that names recordings. Its columns are: "
            f"{listed(table.names)}. If it is a diary, give the recordings' folder as DATA and this file as --reports."
        )
    return tuple(names)


def listed(names: Sequence[str], most: int = 30) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def other_numbers(table: Table, taken: Collection[str]) -> dict[str, Floats]:
    """The remaining columns that read as numbers or ratings throughout, less those that may identify a person."""
    found = {}
    people = person_columns(table.names, table.labels)
    for name in (name for name in table.names if not (name in people or may_identify(name))):
        for read in (table.ratings, table.numbers):
            with suppress(InputError):
                if name not in taken and name not in found:
                    found[name] = read(name)
    return found


def _unqualified(cell: Cell) -> str:
    """`Knee pain (Mild)` is `Knee pain`, with the answer in brackets."""
    return re.sub(r" \([^()]*\)$", "", as_text(cell))


def matching_rows(table: Table, conditions: Sequence[str]) -> Bools:
    """Rows that meet `--where`. Several values for one column are alternatives."""
    wanted: dict[str, Bools] = {}
    keep = np.ones(len(table), dtype=bool)
    for condition in conditions:
        left, _, value = condition.partition("=")
        name = table.require(left.removesuffix("!"))
        equal = np.array([comparable(cell) == comparable(value.strip()) for cell in table.column(name)])
        if not equal.any():
            equal = np.array(
                [comparable(_unqualified(cell)) == comparable(value.strip()) for cell in table.column(name)]
            )
        if left.endswith("!"):
            keep &= ~equal
        elif not equal.any():
            private = may_identify(name) or name in person_columns(table.names, table.labels)
            if private or any(map(is_email, table.column(name))):
                raise InputError(f"{table.path}: no row has the {name} that --where gives. Check its spelling.")
            values = listed(sorted(set(table.text(name))), 10)
            raise InputError(f"{table.path}: no row has {name} = '{value}'. Give --where one of: {values}.")
        else:
            wanted[name] = wanted.get(name, equal) | equal
    return np.logical_and.reduce([keep, *wanted.values()])


def says_simulated(table: Table) -> bool:
    cells = table.text("simulated") if table.find("simulated") else []
    return any(cell.casefold() in ("true", "1", "1.0", "yes", "wahr", "vrai", "simulated") for cell in cells)
