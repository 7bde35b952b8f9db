"""Plain CSV: one row for each sample, with or without a header and a column of times."""

import io
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers.channels import distinct, kind_of, microvolts_per, warn_of_scale
from trainer.readers.markers import trigger_events
from trainer.readers.options import ReadOptions
from trainer.recording import Gap, Recording
from trainer.tables import read_table
from trainer.tables.files import find_delimiter
from trainer.tables.numbers import is_blank, is_number, to_number
from trainer.tables.text import read_text

UNIX_1990_S, UNIX_2100_S = 631_152_000, 4_102_444_800

_TIME = re.compile(r"(t|times?|time_?stamps?|date_?time|elapsed|seconds|secs?)[ _(\[]*(s|secs?|seconds|ms|us)?[)\]]?")
_COUNTER = re.compile(r"n|index|samples?([ _]?(index|number))?|unnamed:? \d+|")
_UNIT = re.compile(r"(.+?)[ _]*[ _(\[](\w+)[)\]]?")


def number_rows(path: Path, text: str, delimiter: str | None, first_line: int = 1, width: int | None = None) -> Floats:
    """Lines of numbers as (rows, columns), with NaN for blanks. A last line that was cut off is dropped.

    With `width`, only that many columns are read.
    """
    if delimiter != ",":
        text = text.replace(",", ".")
    try:
        columns = None if width is None else range(width)
        return np.loadtxt(io.StringIO(text), delimiter=delimiter, ndmin=2, usecols=columns)
    except ValueError:
        pass  # go through it by hand, to mend it or to say where it is wrong
    lines = [(number, line) for number, line in enumerate(text.split("\n"), first_line) if line.strip(" \t,;")]
    rows: list[list[float]] = []
    for number, line in lines:
        cells = [cell.strip(' "') for cell in line.split(delimiter)][:width]
        try:
            row = [to_number(cell) for cell in cells]
        except ValueError:
            problem = (
                f"'{next(cell for cell in cells if not is_number(cell) and not is_blank(cell))[:40]}' is not a number"
            )
        else:
            if len(row) == (expected := width or len(rows[0] if rows else row)):
                rows.append(row)
                continue
            problem = f"has {len(row)} values where {expected} are expected"
        if not line.startswith(("#", "%")) and (number != lines[-1][0] or not rows):
            raise InputError(f"{path}, line {number}: {problem}. Correct or remove the line.")
    return np.array(rows, ndmin=2)


def read_delimited(path: Path, options: ReadOptions) -> list[Recording]:
    text = read_text(path)
    delimiter: str | None = find_delimiter(text)
    first, _, rest = text.lstrip("\n").partition("\n")
    if str(delimiter) not in first and len(first.split()) > 1 and all(map(is_number, rest.partition("\n")[0].split())):
        delimiter = None  # columns lined up with spaces
    header = [cell.strip(' "') for cell in first.split(delimiter)]
    start = None
    if all(is_number(cell) or is_blank(cell) for cell in header) and any(header):
        from trainer.readers.boards import from_brainflow, is_brainflow

        rows = number_rows(path, text, delimiter)
        if is_brainflow(rows):
            return [from_brainflow(path, rows, options)]
        rows = rows[:, ~np.isnan(rows).all(axis=0)]
        header = [f"ch{number}" for number in range(1, rows.shape[1] + 1)]
    else:
        try:
            rows = number_rows(path, rest, delimiter, 2, len(header))
            plain = not first.startswith("#") and len(rest.partition("\n")[0].split(delimiter)) == len(header)
        except InputError:
            plain = False
        if not plain:
            header, rows, start = _through_table(path)
    return [_recording(path, header, rows.T, start, "simulated" in text[:200].lower(), options)]


def _through_table(path: Path) -> tuple[list[str], Floats, datetime | None]:
    """The slow way, for titles, quoting and written-out times."""
    table, start = read_table(path), None
    columns = []
    for name in table.names:
        if _TIME.fullmatch(name.casefold()) and not table.is_numeric(name):
            moments = table.times(name)
            start = next(filter(None, moments))
            columns.append(np.array([(moment - start).total_seconds() if moment else np.nan for moment in moments]))
        else:
            columns.append(table.numbers(name))
    return list(table.names), np.column_stack(columns), start


def _recording(
    path: Path, header: list[str], columns: Floats, start: datetime | None, simulated: bool, options: ReadOptions
) -> Recording:
    names, signals, times_s, stated = [], [], None, True
    for name, column in zip(header, columns, strict=True):
        if clock := _TIME.fullmatch(name.casefold()):
            unit = clock[2] or ("ms" if column[0] > UNIX_2100_S else "s")
            times_s = column / {"ms": 1e3, "us": 1e6}.get(unit, 1)
        elif not _COUNTER.fullmatch(name.casefold()) and name.casefold() != "simulated":
            suffixed = _UNIT.fullmatch(name)
            scale = microvolts_per(suffixed[2]) if suffixed else None
            names.append(suffixed[1] if suffixed and scale else name)
            stated &= bool(scale or options.units)
            if kind_of(name) != "trigger":
                column = column * (scale or microvolts_per(options.units or "uV") or 1)
            signals.append(column)
    if not signals:
        raise InputError(f"{path} has no column of signal. Give one column for each channel.")
    sfreq, gaps = rate_and_gaps(path, times_s, options.sfreq)
    if times_s is not None and UNIX_1990_S < times_s[0] < UNIX_2100_S:
        start = datetime.fromtimestamp(times_s[0], UTC)
    data_uv, kinds = np.array(signals), tuple(map(kind_of, names))
    if not stated:
        warn_of_scale(path, data_uv)
    bare = Recording(data_uv, sfreq, distinct(names), "csv", start, gaps, simulated=simulated, kinds=kinds)
    if "trigger" not in kinds:
        return bare
    return replace(bare, events=tuple(trigger_events(bare.on_time_axis()[kinds.index("trigger")], sfreq)))


def rate_and_gaps(path: Path, times_s: Floats | None, sfreq: float | None) -> tuple[float, tuple[Gap, ...]]:
    """The rate that the samples' times imply, unless one is given, and the places where they skip."""
    if times_s is None or len(times_s) < 2:
        if sfreq is None:
            raise InputError(
                f"{path} does not state its sampling rate. Give --sfreq, or add a column `time` in seconds."
            )
        return sfreq, ()
    steps_s = np.diff(times_s)
    if not (steps_s >= 0).all():
        sample = int(np.argmin(steps_s >= 0)) + 2
        raise InputError(
            f"{path}: the time of sample {sample} is missing or goes backwards. Put the rows in time order."
        )
    if (steps_s == 0).any():  # arrival times, or too few decimals: no sample clock
        if sfreq is None:
            raise InputError(f"{path}: its times repeat, so they do not give the sampling rate. Give --sfreq.")
        return sfreq, ()
    # Rounded times wobble by one unit of their last decimal, which can be half a step.
    regular = steps_s < 1.75 * np.median(steps_s)
    step_s = float(steps_s[regular].mean())
    gaps = tuple(Gap(int(at) + 1, max(1, round(steps_s[at] / step_s) - 1)) for at in np.flatnonzero(~regular))
    if sfreq is None:
        doubt = np.ptp(steps_s[regular]) * (len(gaps) + 1) / steps_s[regular].sum() + 1e-7
        sfreq = next(r for digits in range(12) if abs((r := round(1 / step_s, digits)) * step_s - 1) <= doubt)
        if sfreq < 10:
            raise InputError(
                f"{path}: its times, read as seconds, give {sfreq:g} Hz. Name the column `time_ms` if they are "
                "milliseconds, or give --sfreq."
            )
    return sfreq, gaps
