"""Reads the layouts in `_exports`, a block of lines at a time, so that only the needed columns are ever held."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from edge.arrays import Floats
from edge.errors import InputError
from edge.sources._board_table import traits_of
from edge.sources._counters import Counter
from trainer.readers._exports import Export
from trainer.readers._frames import frame_of, written_seconds
from trainer.readers._names import start_in_name
from trainer.readers.brainflow import as_sent
from trainer.readers.channels import MAX_VALUES, NoSignalError, check_span, distinct, microvolts_per
from trainer.readers.markers import _past_gaps, trigger_events
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import (
    NoRateError,
    _are_rounded,
    _fitted_rate,
    _lost_by_arrival,
    _nominal,
    _with_drift,
    as_gaps,
    unix_seconds,
    usual_step,
)
from trainer.recording import Event, Kind, Recording
from trainer.tables._content import text_blocks
from trainer.tables.numbers import is_number, to_number
from trainer.tables.table import as_text

_GUI_CHANNEL = "EXG Channel {}"
_LEAST_SIGNAL_HZ = 50
_MOST_STEP_BACK_S = 1.0
_LEAST_TO_FIT_S = 4
_UNIX_MS_OR_S, _TIME_OF_DAY = r"1\d{9}(\d{3})?(\.\d*)?|1\.\d+[eE]\+?(0?9|12)", r"\d\d?:\d\d:\d\d([.,]\d+)?"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Sheet:
    """How one file lays out its lines. `time_from_end` counts back to the times, where lines differ in length."""

    comments: str
    header: str
    delimiter: str
    names: tuple[str, ...]
    time_from_end: int = 0

    def find(self, pattern: str) -> list[int]:
        return [at for at, name in enumerate(self.names) if pattern and re.fullmatch(pattern, name, re.IGNORECASE)]


def read_export(path: Path, export: Export, options: ReadOptions) -> Recording:
    if not export.eeg:
        raise NoSignalError(f"{path} holds another sensor's readings, and no brain signal. Give the file of EEG.")
    blocks = map(_with_decimal_points, text_blocks(path))
    sheet, body = _opened(path, export, next(blocks, ""))
    eeg, others = sheet.find(export.eeg), sheet.find(export.others)
    others += sheet.find(export.marker) + sheet.find(export.valid)
    counter = sheet.find(export.counter)[:1]
    frames, n_values = [], 0
    for lines in chain([body], blocks):
        frames.append(_parsed(path, export, sheet, lines, eeg + counter, others))
        if (n_values := n_values + frames[-1].size) > MAX_VALUES:
            raise InputError(f"{path} holds over the limit of {MAX_VALUES:,} values. Split it.")
    frame = pd.concat(frames, ignore_index=True)
    if not export.time:  # a card's stamps and footer become lines of one or two numbers
        frame = frame[frame[eeg[-1]].notna()].reset_index(drop=True)
    frame, noted = _samples(path, frame, eeg)
    if not len(frame):
        raise NoSignalError(f"{path} holds no samples of raw signal. Record them, or give it as a table.")
    start, times_s = _times(path, frame["time"]) if "time" in frame else (None, None)
    sfreq = _rate(path, export, sheet.comments, times_s, options)

    names = [re.fullmatch(export.eeg, sheet.names[at], re.IGNORECASE) for at in eeg]
    kinds: list[Kind] = ["brain"] * len(eeg)
    kinds += ["trigger" if at in sheet.find(export.marker) else "other" for at in others]
    data_uv = np.array([frame[at].to_numpy(float) for at in eeg + others])
    data_uv[: len(eeg)] *= microvolts_per(options.units or "uV") or 1
    recording = Recording(
        data_uv,
        sfreq,
        distinct([*(name[name.lastindex or 0] for name in names if name), *(sheet.names[at] for at in others)]),
        export.format,
        simulated=bool(re.search("(?i)synthetic|simulated", sheet.comments)),
        kinds=tuple(kinds),
    )
    traits = traits_of(export.boards.get(sfreq, ""))
    if counter:
        counts = frame[counter[0]].to_numpy(float)
        traits = replace(traits, counter=_own_counter(traits.counter, counts))
        recording = as_sent(path, recording, traits, counts, np.array([np.nan]) if times_s is None else times_s, None)
    else:
        missing = np.zeros(0) if times_s is None else _lost(path, times_s, sfreq)
        device = {"rail_uv": traits.rail_uv} if traits.rail_uv else {}
        check_span(path, recording := replace(recording, gaps=as_gaps(missing), device=device))
        recording = recording if times_s is None else _with_drift(recording, times_s)
    events = [Event(index / sfreq, label) for index, label in noted]
    return _with_events(path, replace(recording, start=start), events, export)


def _own_counter(known: Counter | None, counts: Floats) -> Counter | None:
    """A program may count otherwise than its board does: Neurosity's to 32, and the old GUI a Ganglion's to 200."""
    steps = np.diff(counts)
    falls, n_times = np.unique(steps[steps < -8], return_counts=True)
    if not len(falls) or np.nanmax(counts) > 255 or (known and known.modulus and known.fits(counts)):
        return known
    return Counter(1 - int(falls[n_times.argmax()]))


def _with_decimal_points(lines: str) -> str:
    """The OpenBCI GUI follows the computer's locale, but parts its cells by a comma and a space."""
    return re.sub(r",(?=\d)", ".", lines) if re.search(r"(?m)^\d+(,\d+)?, -?\d+,\d+, ", lines[:4096]) else lines


def _opened(path: Path, export: Export, text: str) -> tuple[_Sheet, str]:
    """The layout, and the lines that follow the header."""
    lines = text[:50_000].split("\n", 40)[:40]
    delimiter = max("\t;,", key=lambda mark: sum(line.count(mark) * (1 if mark == "," else 3) for line in lines))
    rows = [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines]
    numeric = [at for at, cells in enumerate(rows) if len(cells) > 1 and is_number(cells[0]) and is_number(cells[1])]
    named = (
        at
        for at, cells in enumerate(rows)
        if at not in numeric and any(re.fullmatch(export.eeg, c, re.IGNORECASE) for c in cells)
    )
    top = next(named, None)
    if top is None and not (numeric and export.unnamed):
        raise InputError(f"{path} lacks its samples. Copy it again.")
    firsts = [cell for at in numeric for cell in rows[at][:16]]
    if delimiter == "," and "." not in "".join(firsts) and any(re.fullmatch(r"0\d+", cell) for cell in firsts):
        raise InputError(
            f"{path} has commas both between its numbers and within them. Set the computer's decimal mark to a point, "
            "and record or export it again."
        )
    above = lines[: numeric[0] if top is None else top]
    comments, rest = "\n".join(above), text[sum(map(len, above)) + len(above) :]
    if top is not None:
        return _Sheet(comments, lines[top], delimiter, tuple(rows[top])), rest[len(lines[top]) + 1 :]
    samples = [rows[at] for at in numeric[1:-1][:12] or numeric[:1]]  # the first may be zeros, and the last cut off
    timed = (
        back
        for pattern in (_UNIX_MS_OR_S, _TIME_OF_DAY)
        for back in range(1, min(4, len(samples[0])))
        if re.fullmatch(pattern, samples[0][-back])
    )
    width = min(
        next((at for at, cell in enumerate(cells) if not is_number(cell) and at), len(cells)) for cells in samples
    )
    names = export.unnamed
    if "..." in names:
        stated = re.search(r"Number of channels = (\d+)", comments)
        n_channels = min(int(stated[1]), width - 1) if stated else max(n for n in (1, 4, 8, 16) if n < width)
        names = (*names[: names.index("...")], *map(_GUI_CHANNEL.format, range(n_channels)))
    elif len(samples[0]) < len(names):  # the program was set to save its channels alone
        names = tuple(name for name in names if re.fullmatch(export.eeg, name))[: len(samples[0])]
    back = next(timed, 0) if export.time else 0
    if not back and len(samples[0]) == len(names) + 1 and re.fullmatch(export.marker, "Trigger"):
        names += ("Trigger",)
    if back and len({len(rows[at]) for at in numeric[1:-1]}) <= 1:
        names, back = (*names, *[""] * (len(samples[0]) - back - len(names)), "Timestamp"), 0
    return _Sheet(comments, "", delimiter, names, back), rest


def _parsed(
    path: Path, export: Export, sheet: _Sheet, lines: str, numbers: list[int], others: list[int]
) -> pd.DataFrame:
    """The columns `numbers` and `others` by position, and those named `time` and `note`."""
    clock, notes, markers = (sheet.find(pattern)[:1] for pattern in (export.time, export.notes, export.marker))
    if "%" in lines or "#" in lines:
        lines = re.sub(r'(?m)^"?[%#](?![A-Z/0]+[!?]).*', "", lines)
    lines = lines.replace(sheet.header + "\n", "") if sheet.header else lines  # of joined files
    whole, _, last = lines.rpartition("\n")
    lines = whole if _is_cut_off(last, whole[-5000:].split("\n")[-4:], sheet.delimiter) else lines
    frame = frame_of(lines, sheet.delimiter, len(sheet.names), sorted({*numbers, *others, *clock, *notes}))
    if clock and frame[clock[0]].dtype.kind not in "fiu" and all(map(is_number, frame[clock[0]][:3].astype(str))):
        numbers = numbers + clock
    words = {}
    for at in (at for at in (*numbers, *others) if frame[at].dtype.kind not in "fiu"):
        values = {
            cell: _number(path, sheet.names[at], str(cell), at in numbers) for cell in frame[at].dropna().unique()
        }
        cells, frame[at] = frame[at], frame[at].map(values).astype(float)
        if at in markers and not notes:  # a marker in words is a note
            words = {"note": cells.where(frame[at].isna())}
    frame.columns = ["time" if at in clock else "note" if at in notes else at for at in frame.columns]
    if back := sheet.time_from_end:  # motion is on some lines only
        ends = (line.rsplit(sheet.delimiter, back) for line in lines.split("\n") if line.strip(" \t"))
        frame["time"] = [cells[-back].strip(' "') or None if len(cells) > back else None for cells in ends]
    return frame.assign(**words) if words else frame


def _is_cut_off(last: str, before: Sequence[str], delimiter: str) -> bool:
    """Whether a line that has no line end lacks cells, or a part of the time of day that ends the others."""
    ending, usual = last.rpartition(delimiter)[2], before[-1].rpartition(delimiter)[2]
    is_short = last.count(delimiter) < min(line.count(delimiter) for line in before)
    return is_short or (":" in usual and len(ending) < len(usual))


def _number(path: Path, name: str, cell: str, is_needed: bool) -> float:
    """A cell of a column that pandas took for text. A marker that is no number is none."""
    with suppress(ValueError):
        return to_number(cell.strip())
    if not is_needed:
        return np.nan
    lines = (line for block in text_blocks(path) for line in block.removesuffix("\n").split("\n"))
    holding = (n for n, line in enumerate(lines, 1) if cell in line and name not in line and not line.startswith("%"))
    raise InputError(
        f"{path}, line {next(holding, 1)}, column '{name}': '{cell[:40]}' is not a number. Correct or remove the line."
    )


def _samples(path: Path, frame: pd.DataFrame, eeg: Sequence[int]) -> tuple[pd.DataFrame, list[tuple[int, str]]]:
    """The rows that are samples; and the notes, each with how many samples came before it."""
    filled = {name: pd.notna(cells.array) for name, cells in frame.items()}
    has_signal = np.any([filled[at] for at in eeg], axis=0)
    is_note = (
        filled["note"] & ~frame["note"].isin((0, " ")).to_numpy() if "note" in filled else np.zeros(len(frame), bool)
    )
    if len(frame) and "time" in filled and not any(frame.at[0, at] for at in eeg):
        has_signal[0] = bool(re.search("[1-9]", str(frame.at[0, "time"])))  # GUI 5.0 wrote zeros for its header
    inside = np.maximum.accumulate(has_signal) & np.maximum.accumulate(has_signal[::-1])[::-1]
    is_sample = has_signal | (inside & ~is_note & np.any(list(filled.values()), axis=0))
    if "time" in filled and filled["time"].any():
        if n_torn := np.count_nonzero(is_sample & ~filled["time"]):
            log.warning("%s: left out %d torn lines, which lack their time.", path.name, n_torn)
        is_sample &= filled["time"]
    elif "time" in filled:
        frame = frame.drop(columns="time")
    notes = frame["note"][is_note].tolist() if is_note.any() else []
    labels = [re.sub(r"^(/\S+) .*", r"\1", as_text(note)) for note in notes]  # `/muse/event/connected` adds a serial
    noted = list(zip((is_sample.cumsum() - is_sample)[is_note].tolist(), labels, strict=True))
    return frame if is_sample.all() else frame[is_sample], noted


def _times(path: Path, column: pd.Series) -> tuple[datetime | None, Floats | None]:
    """The start if the times tell it, and each sample's time in seconds."""
    if column.dtype.kind in "fiu" or is_number(str(column.iloc[0])):
        times = (column if column.dtype.kind in "fiu" else column.str.replace(",", ".")).to_numpy(float)
        if (unix_s := unix_seconds(times)) is None:
            return None, times / 1000 if 1.9 < usual_step(times) < 8.1 else times  # milliseconds
        if _are_rounded(unix_s):
            log.warning("%s: a spreadsheet rounded its times, so they are not used.", path.name)
            return None, None
        return datetime.fromtimestamp(unix_s[0], UTC), unix_s
    cells = column.to_numpy(object)
    start, times_s = written_seconds(path, "time", cells, np.asarray(column.index + 2).tolist())
    if start is None and (named := start_in_name(path)) and str(cells[0]).count(":") == 2:
        # The name tells the day, and the file may have been opened before midnight.
        midnight = named.replace(hour=0, minute=0, second=0)
        start = midnight + timedelta(seconds=times_s[0])
        start += timedelta(days=start < named - timedelta(hours=12))
        log.info("%s: its date, %s, is taken from its name.", path.name, start.date())
    return start, times_s


def _rate(path: Path, export: Export, comments: str, times_s: Floats | None, options: ReadOptions) -> float:
    if stated := re.search(r"Sample Rate = (\d+\.?\d*)", comments):
        return float(stated[1]) if times_s is None or options.sfreq else _checked(path, float(stated[1]), times_s)
    rates_hz = list(export.boards)
    if times_s is None or len(times_s) < 2:
        if not options.sfreq and len(rates_hz) > 1:
            raise NoRateError(f"{path} has neither times nor a `%Sample Rate` line. Give --sfreq.")
        return options.sfreq or float(rates_hz[0])
    fitted = _fitted_rate(times_s)
    overall = (len(times_s) - 1) / max(float(np.ptp(times_s)), 1e-3)  # which a stall and its backlog leave true
    if (fitted if fitted > 0 else overall) < _LEAST_SIGNAL_HZ:
        raise NoSignalError(
            f"{path} is a table, not a recording: it has a row every {np.median(np.diff(times_s)):.2g} s. For signal, "
            "set the app to record every sample."
        )
    is_even = np.ptp(np.percentile(np.diff(times_s), [1, 99])) < 1.1e-3
    if sfreq := options.sfreq or _nominal(fitted, rates_hz, 0.015) or (is_even and _nominal(fitted)):
        return sfreq
    if not (sfreq := _nominal(fitted, rates_hz[:1], 0.25) or _nominal(overall, rates_hz, 0.015)):
        raise NoRateError(f"{path}: its times do not give a rate that the headset has. Give --sfreq.")
    log.warning(
        "%s is read at its headset's %g Hz, but its times suggest %.4g Hz, so it may have lost samples unseen. If "
        "that rate is true, give --sfreq.",
        *(path.name, sfreq, fitted),
    )
    return sfreq


def _checked(path: Path, stated: float, times_s: Floats) -> float:
    """The stated rate, unless it is twice what the times give: a Cyton's own, stated for one with a Daisy."""
    fitted = _fitted_rate(times_s) if np.ptp(times_s) > _LEAST_TO_FIT_S else stated
    if _nominal(fitted, [stated / 2], 0.015):
        log.warning("%s states %g Hz, but is read at the %g Hz that its times give.", path.name, stated, stated / 2)
        return stated / 2
    if fitted < stated / 2 or fitted > 1.2 * stated:  # lost packets make it seem slower
        log.warning(
            "%s is read at the %g Hz that it states, but its times suggest %.4g Hz. If that is true, give --sfreq.",
            *(path.name, stated, fitted),
        )
    return stated


def _lost(path: Path, times_s: Floats, sfreq: float) -> Floats:
    """Where a clock was set back, nothing tells how much was lost; one sample keeps frames from spanning the place."""
    missing, set_back = _lost_by_arrival(times_s, sfreq), np.diff(times_s) < -_MOST_STEP_BACK_S
    if set_back.any():
        log.warning(
            "%s: its clock goes back after sample %d. The rows keep their order.", path.name, set_back.argmax() + 1
        )
    return np.maximum(missing, set_back)


def _with_events(path: Path, recording: Recording, events: list[Event], export: Export) -> Recording:
    """Markers become events, and so does each run of samples that the program made up."""
    for name, kind, row in zip(recording.channels, recording.kinds, recording.data_uv, strict=True):
        if kind == "trigger":
            steps = trigger_events(np.r_[0, np.nan_to_num(row)], 1.0)
            events += [Event((step.onset_s - 1) / recording.sfreq, step.label) for step in steps]
        elif re.fullmatch(export.valid, name, re.IGNORECASE) and (invalid := row == 0).any():
            log.warning("%s: %d of %d samples only fill the place of lost ones.", path.name, invalid.sum(), len(row))
            events += [
                Event(first / recording.sfreq, "BAD_ACQ_SKIP", duration_s=(stop - first) / recording.sfreq)
                for first, stop in np.flatnonzero(np.diff(invalid, prepend=False, append=False)).reshape(-1, 2).tolist()
            ]
    return replace(recording, events=tuple(sorted(_past_gaps(events, recording), key=lambda event: event.onset_s)))
