"""Plain CSV: one row for each sample, with or without a header and a column of times."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.channels import electrodes
from edge.errors import InputError
from trainer.readers._exports import export_of
from trainer.readers._frames import frame_of, written_seconds
from trainer.readers._headsets import read_export
from trainer.readers.brainflow import from_brainflow, is_brainflow
from trainer.readers.channels import (
    NoSignalError,
    _counts_packets,
    _kinds_of,
    check_span,
    distinct,
    kind_of,
    microvolts_per,
    stated_scale,
    warn_of_scale,
)
from trainer.readers.markers import trigger_events
from trainer.readers.number_rows import number_rows
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import (
    UNIX_1990_S,
    UNIX_2100_S,
    _are_rounded,
    _with_drift,
    as_gaps,
    rate_and_gaps,
    unix_seconds,
)
from trainer.recording import Gap, Recording
from trainer.tables import read_table
from trainer.tables._content import as_text, head_of
from trainer.tables.files import _text_rows, find_delimiter
from trainer.tables.headers import find_header
from trainer.tables.numbers import is_blank, is_number
from trainer.tables.text import read_text
from trainer.tables.times import is_clock

_TIME = re.compile(
    r"(t|(?:unix|elapsed|local|derived|lsl)?[ _]?time(?:s|[ _]?stamps?)?|date[ _]?time|elapsed|seconds|secs?"
    r"|zeit|temps|tiempo)[ _(\[]*(s|secs?|seconds|ms|msecs?|milliseconds|us|min|minutes)?[)\]]?"
)
_PER_SECOND = {"ms": 1e3, "msec": 1e3, "msecs": 1e3, "milliseconds": 1e3, "us": 1e6, "min": 1 / 60, "minutes": 1 / 60}
_COUNTER = re.compile(r"n|index|counter|samples?([ _]?(index|number))?|unnamed:? \d+")
_UNIT = re.compile(r"(.+?)[ _]*[ _/(\[](\w+)[)\]]?")
_STATED_RATE = re.compile(r"(?i)\b(?:sfreq|fs|srate|sampl\w+[ _]?(?:rate|freq\w*))[ (hz)=:,;]+(\d+\.?\d*)")
_ABOUT_PEOPLE = re.compile(r"(?i)(?<![a-z])(id|subject|patient|participant|nrs|vas|pain|rating|score)(?![a-z])")
_MOST_CHANNELS = 256
_FEWEST_SAMPLES = 100

log = logging.getLogger(__name__)


def read_delimited(path: Path, options: ReadOptions) -> list[Recording]:
    if export := export_of(path, as_text(head_of(path))):
        return [read_export(path, export, options)]
    text = read_text(path)
    preamble = re.match(r"(?:\s*[#%][^\n]*\n)*\s*", text)[0]  # type: ignore[index]
    if not options.sfreq and (rate := _STATED_RATE.search(preamble)):
        options = options.model_copy(update={"sfreq": float(rate[1])})
    header, rows, start = _columns(path, text, len(preamble.rstrip(" \t")))
    if header is None:
        rows = rows[:, :-1] if np.isnan(rows[:, -1:]).all() else rows
        if is_brainflow(rows):
            return [from_brainflow(path, rows, options)]
        if not options.units and _is_enobio(rows):
            raise InputError(
                f"{path} looks like an Enobio .easy file, in nanovolts. Name it {path.stem}.easy, with its "
                f"{path.stem}.info beside it. If it is not one, give --units."
            )
        header = [""] * rows.shape[1]
    return [_recording(path, header, rows.T, start, "simulated" in text[:200].lower(), options)]


def _is_enobio(rows: Floats) -> bool:
    """Whole numbers throughout: at least eight channels, a marker that is mostly zero, and Unix time in ms."""
    is_timed = rows.shape[1] >= 10 and UNIX_1990_S < rows[0, -1] / 1000 < UNIX_2100_S
    return bool(is_timed and np.median(rows[:, -2]) == 0 and (rows[:1000] % 1 == 0).all())


def _columns(path: Path, text: str, begin: int) -> tuple[list[str] | None, Floats, datetime | None]:
    """The names, if there are any, the samples (rows, columns), and the start if the times are written out."""
    comments, body = text[:begin], text[begin:]
    first, _, rest = body.partition("\n")
    second, first_line = rest.partition("\n")[0], comments.count("\n") + 1
    delimiter: str | None = find_delimiter(body)
    if str(delimiter) not in first and len(first.split()) > 1 and all(map(is_number, second.split())):
        delimiter = None  # columns lined up with spaces
    elif delimiter == "\t" and len(second.split("\t")) == len(first.split()) > len(first.split("\t")):
        delimiter = None if all(map(is_number, first.split())) else delimiter  # an editor made spaces of a tab
    elif delimiter == "," and "," not in first and second.count(",") == 1 and is_number(second):
        delimiter = ";"  # one column, so a comma below is a decimal comma
    header = [cell.strip(' "') for cell in first.split(delimiter)]
    if all(is_number(cell) or is_blank(cell) for cell in header) and any(header):
        rows = number_rows(path, body, delimiter, first_line)
        indexed = header[0] == ""
        if len(header) > 1 and header[indexed:] == list(map(str, range(len(header) - indexed))):
            rows = rows[1:, int(indexed) :]  # the column and row numbers that pandas adds
        # NumPy's savetxt puts names in a comment, and BrainFlow's arrays have one row for each channel.
        named = comments.strip().rpartition("\n")[2].lstrip("#% ").split(delimiter)
        if len(named) == rows.shape[1] > 1 and delimiter:
            return [name.strip() for name in named], rows, None
        return None, rows.T if rows.shape[1] > max(len(rows), _MOST_CHANNELS) else rows, None
    units = [cell.strip(' "()[]') for cell in second.split(delimiter)]
    if len(units) == len(header) and any(map(microvolts_per, units)):
        header = [
            f"{name} ({unit})" if microvolts_per(unit) or unit == "ms" else name
            for name, unit in zip(header, units, strict=True)
        ]
        rest, first_line = rest.partition("\n")[2], first_line + 1
    if len(units) == len(header) and all(
        is_number(c) or is_blank(c) for c in rest[: 2**20].partition("\n")[0].replace('"', "").split(delimiter)
    ):
        with suppress(InputError):
            if (rows := number_rows(path, rest, delimiter, first_line + 1)).shape[1] == len(header):
                return header, rows, None
    return _through_frame(path, text, delimiter or ",") or _through_table(path)


def _through_frame(path: Path, text: str, delimiter: str) -> tuple[list[str], Floats, datetime | None] | None:
    """Titles, written-out times and columns of text, quickly. None if a row or a cell needs a closer look."""
    lines = text[: 2**20].split("\n")[: _FEWEST_SAMPLES + 1]
    if len(lines) <= _FEWEST_SAMPLES:
        return None
    try:
        rows = [row for row in _text_rows(path, "\n".join(lines[:-1]), delimiter) if any(row[1])]
        header = find_header(path, rows)
        n_above = rows[header.last + 1][0] - 1
        body = text[sum(map(len, lines[:n_above])) + n_above :].rstrip("\n")
        frame = frame_of(body, delimiter, len(header.names))
    except (ValueError, IndexError):
        return None
    if len(frame) != body.count("\n") + 1 or body.count(delimiter) != len(frame) * (len(header.names) - 1):
        return None
    columns: dict[str, Floats] = {}
    start = None
    for at, name in enumerate(name or f"unnamed {at}" for at, name in enumerate(header.names, 1)):
        is_numeric, is_time = frame[at].dtype.kind in "fiu", _TIME.fullmatch(name.casefold())
        if name in columns or (
            not is_numeric and (frame[at].hasnans if is_time else any(map(is_number, frame[at].dropna()[:20])))
        ):
            return None
        if is_numeric:
            columns |= {name: frame[at].to_numpy(float)} if frame[at].notna().any() else {}
        elif is_time:
            numbers = range(n_above + 1, n_above + 1 + len(frame))
            start, columns["time"] = _written_times(path, name, frame[at].to_numpy(object), numbers)
        else:
            _leave_out(path, name, header.names, len(frame))
    return (list(columns), np.column_stack(list(columns.values())), start) if columns else None


def _leave_out(path: Path, name: str, names: Sequence[str], n_rows: int) -> None:
    if n_rows < _FEWEST_SAMPLES or any(map(_ABOUT_PEOPLE.search, names)):
        raise _is_a_table(path)
    log.info("%s: left out the column '%s', which holds no numbers.", path.name, name[:60])


def _through_table(path: Path) -> tuple[list[str], Floats, datetime | None]:
    """The slow way, which reads every form of table, and says where one is wrong."""
    table, start = read_table(path), None
    columns = {}
    for name in table.names:
        if table.is_numeric(name):
            columns[name] = table.numbers(name)
        elif _TIME.fullmatch(name.casefold()):
            start, columns["time"] = _written_times(path, name, table.text(name), table.rows)
        else:
            _leave_out(path, name, table.names, len(table))
    if not columns:
        raise _is_a_table(path)
    return list(columns), np.column_stack(list(columns.values())), start


def _written_times(path: Path, name: str, cells: Sequence[str], rows: Sequence[int]) -> tuple[datetime | None, Floats]:
    """The first time, if it has a date, and seconds since then."""
    has_fractions = re.search(r":\d\d[.,]\d", cells[-1] + cells[len(cells) // 2])
    if len(cells) < _FEWEST_SAMPLES and not (has_fractions or is_clock(cells[0])):
        raise _is_a_table(path)
    start, seconds = written_seconds(path, name, cells, rows)
    if len(seconds) > 1 and np.nanmedian(np.abs(np.diff(seconds))) >= 1:
        raise _is_a_table(path)
    return start, seconds - seconds[0]


def _is_a_table(path: Path) -> InputError:
    return NoSignalError(f"{path} is a table, not a recording. A recording has one row for each sample.")


def _counts_up(column: Floats) -> bool:
    """Whether the column rises in even steps, as a clock or a counter does and no signal."""
    steps = np.diff(column)
    return len(steps) > 16 and bool((steps > 0).all() and np.mean(np.abs(steps / np.median(steps) - 1) < 0.6) > 0.9)


def _skipped_counts(header: list[str], columns: Floats) -> tuple[Gap, ...]:
    """Without times, a column that counts the samples shows where some were lost."""
    for name, column in zip(header, columns, strict=True):
        steps = np.diff(column)
        if _COUNTER.fullmatch(name.casefold()) and len(steps) and (steps >= 1).all() and np.median(steps) == 1:
            return as_gaps(np.round(steps) - 1)
    return ()


def _recording(
    path: Path, header: list[str], columns: Floats, start: datetime | None, simulated: bool, options: ReadOptions
) -> Recording:
    signals: list[Floats] = []
    names, times_s, stated = [], None, True
    for name, column in zip(header, columns, strict=True):
        if not name and np.isnan(column).all():  # left by a delimiter at the end of each line
            continue
        if (clock := _TIME.fullmatch(name.casefold())) and (name != "T" or times_s is None):
            if (seconds := unix_seconds(column)) is None:
                seconds = column / _PER_SECOND.get(clock[2], 1)
            times_s = seconds if times_s is None or seconds[0] > UNIX_1990_S else times_s
        elif (seconds := unix_seconds(column)) is not None and np.diff(seconds).min(initial=0) > -1 and np.ptp(seconds):
            times_s = seconds if times_s is None else times_s
        elif not signals and len(header) > 1 and _counts_up(column) and not electrodes([name])[0]:
            times_s = column if times_s is None and np.median(np.diff(column)) <= 0.1 else times_s
        elif not name and len(header) > 1 and not signals and _counts_packets(column):
            continue  # so that the channels are numbered from the first real one
        elif not _COUNTER.fullmatch(name.casefold()) and name.casefold() != "simulated":
            suffixed = _UNIT.fullmatch(name)
            scale = stated_scale(path, suffixed[2], options.units) if suffixed else None
            names.append(suffixed[1] if suffixed and scale else name)
            stated &= bool(scale or options.units) or kind_of(name) != "brain"
            if kind_of(name) != "trigger":
                column = column * (scale or microvolts_per(options.units or "uV") or 1)
            signals.append(column)
    times_s = None if times_s is None or _are_rounded(times_s) else times_s
    dated = times_s is not None and (start is not None or UNIX_1990_S < times_s[0] < UNIX_2100_S)
    if times_s is not None and dated and len(times_s) > 1 and np.nanmedian(np.abs(np.diff(times_s))) >= 1:
        raise _is_a_table(path)
    if times_s is None and not options.sfreq and any(map(_ABOUT_PEOPLE.search, header)):
        raise _is_a_table(path)
    if not signals:
        raise InputError(f"{path} has no column of signal. Give one column for each channel.")
    sfreq, gaps = rate_and_gaps(path, times_s, options.sfreq)
    if times_s is None:
        gaps = _skipped_counts(header, columns)
    if times_s is not None and dated:
        start = start or datetime.fromtimestamp(times_s[0], UTC)
    data_uv = np.array(signals)
    kinds = _kinds_of(names, data_uv)
    if not stated:
        warn_of_scale(path, data_uv[[kind == "brain" for kind in kinds]])
    bare = Recording(data_uv, sfreq, distinct(names), "csv", start, gaps, simulated=simulated, kinds=kinds)
    check_span(path, bare)
    bare = _with_drift(bare, times_s) if times_s is not None and dated else bare
    if "trigger" not in kinds:
        return bare
    return replace(bare, events=tuple(trigger_events(bare.on_time_axis()[kinds.index("trigger")], sfreq)))
