"""A device's record and a diary in, a review out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from edge.plain import storable
from trainer._review import detectors
from trainer._review.comparisons import Blocks, block_means, blocks_of, compare
from trainer._review.devices import read_folder, read_record
from trainer._review.options import ReviewOptions
from trainer._review.programs import CAUSE, Schedule, block_length_note, comparison_text, program_rows
from trainer._review.record import DAY_S, Calendar, Record
from trainer.chronic.record import exclusions
from trainer.data._nearest import nearest
from trainer.data._period import Limit, outside
from trainer.data.dataset import Dataset
from trainer.data.load import Data, _diary
from trainer.data.memory import InMemory
from trainer.data.options import DataOptions
from trainer.data.rows import Rows
from trainer.data.stimulation import current_ma
from trainer.progress import warnings_only
from trainer.tables.numbers import is_blank
from trainer.tables.table import name_key
from trainer.validation.labels import median_cut, membership

MAX_PROGRAMS = 30
_STUDY_MONTH_DAYS = 30


@dataclass(frozen=True)
class Diary:
    """The ratings in the period, in time order. `programs` is the diary's own column, if one was named."""

    dataset: Dataset
    name: str
    times_s: Floats
    programs: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Axis:
    """How times are written. Days count from the start of the device's record, which `--since` does not move."""

    calendar: Calendar
    zero_s: float
    dated: bool

    def days(self, times_s: Floats) -> Floats:
        return (times_s - self.zero_s) / DAY_S

    def columns(self, times_s: Floats) -> dict[str, list[Any]]:
        dates = {"time": [time.isoformat() for time in self.calendar.local(times_s)]} if self.dated else {}
        return dates | {"day": self.days(times_s).round(4).tolist()}

    def time_of(self, limit: str | None, is_end: bool) -> str | None:
        """`--since` or `--until` as a time, if it was given as a day of this axis."""
        if not limit or (parsed := Limit.parse(limit)).study_day is None:
            return limit
        time_s = self.zero_s + parsed.study_day * DAY_S + (DAY_S - 1) * (is_end and parsed.whole_day)
        return self.calendar.local(np.array([time_s]))[0].isoformat()

    def months(self, times_s: Floats) -> list[str]:
        if self.dated:
            return [f"{time:%Y-%m}" for time in self.calendar.local(times_s)]
        firsts = (self.days(times_s) // _STUDY_MONTH_DAYS).astype(int) * _STUDY_MONTH_DAYS
        return [f"days {first} to {first + _STUDY_MONTH_DAYS - 1}" for first in firsts]


@dataclass(frozen=True)
class Review:
    """`result` has the keys of `painedge review --json`. The rest is what the page and the tables are made of."""

    result: dict[str, Any]
    record: Record
    diary: Diary
    axis: Axis
    schedule: Schedule
    blocks: Blocks
    detectors: Sequence[detectors.Detector]
    reach_s: float

    def timeline(self) -> Iterator[dict[str, Any]]:
        """One row for each point of each track."""
        keys = ("power", "current_ma", "lower_threshold", "upper_threshold", "state")
        for track in self.record.tracks:
            blank = np.full(len(track.times_s), np.nan)
            columns = self.axis.columns(track.times_s)
            columns |= {name: [getattr(track, name)] * len(blank) for name in ("channel", "band", "unit")}
            columns |= {key: _rounded(track.values.get(key, blank)) for key in keys}
            columns["program"] = list(self.schedule.at(track.times_s)[0])
            yield from self._rows(columns)

    def reports(self) -> Iterator[dict[str, Any]]:
        """One row for each rating, with the nearest point of each track."""
        times_s, dataset, delivered = self.diary.times_s, self.diary.dataset, self.record.delivered
        points = nearest(np.array([time_s for time_s, _ in delivered]), times_s, self.reach_s)
        columns = {"row": dataset.rows.tolist()} | self.axis.columns(times_s) | {"rating": dataset.ratings.tolist()}
        columns["program"] = list(self.blocks.program)
        columns["block"] = [number + 1 if number >= 0 else None for number in self.blocks.block.tolist()]
        columns["washout"] = self.blocks.washout.tolist()
        columns["current_ma"] = [current_ma(delivered[at][1]) if at >= 0 else np.nan for at in points]
        for track in self.record.tracks:
            quantity = "probability" if track.unit == "probability" else "power"
            columns[f"{quantity} {track.name}"] = _rounded(track.near("power", times_s, self.reach_s))
        for each in self.detectors:
            columns[f"state {each.name}"] = _rounded(each.state)
            if each.trained_on.any():
                columns[f"trained on by {each.name}"] = each.trained_on.tolist()
        return self._rows(columns)

    def _rows(self, columns: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
        stamp = {"simulated": self.result["simulated"]}
        return (dict(zip(columns, row, strict=True)) | stamp for row in zip(*columns.values(), strict=True))


def review(data: Data, data_options: DataOptions, options: ReviewOptions, in_memory: Sequence[Bundle] = ()) -> Review:
    """Nothing is written. Without a diary, it shows the record and the survey alone."""
    data = data if isinstance(data, InMemory) else InMemory(Path(data))
    if data.table is not None or data.recordings:
        raise InputError("`review` reads a device's own files. Give the path of their folder.")
    if data.diary is not None:
        data_options = data_options.model_copy(update={"reports": data.diary.path})
    given: tuple[Bundle | Path, ...] = (*in_memory, *options.bundle)
    _check_options(data_options, options, bool(given))
    bundles = list({bundle.id: bundle for bundle in map(Bundle.load, given)}.values())
    for bundle in bundles:
        detectors.require_detector(bundle)
    since, until = data_options.since, data_options.until
    needs_record = any(limit and Limit.parse(limit).moment is None for limit in (since, until))
    rows = None if needs_record else _diary(data, data_options)  # the record is slow to read, so faults come first
    catalogue = read_folder(data.path, data_options)
    record, calendar = read_record(data.path, catalogue, data_options)
    axis = Axis(calendar, record.start_s, not options.study_days)
    data_options = data_options.model_copy(
        update={"since": axis.time_of(since, False), "until": axis.time_of(until, True)}
    )
    diary = _dated_diary(rows or _diary(data, data_options), calendar, options.program)
    record, reach_s = _within(record, calendar, data_options), 60 * data_options.pair_minutes
    if (since or until) and not (len(diary.times_s) or record.tracks or record.marks):
        raise InputError(f"--since and --until leave nothing of {data.path}. Without them, the page shows its span.")
    if diary.programs is None:
        schedule = Schedule.of_device(record.programs)
        programs, began_s = schedule.at(diary.times_s)
    else:
        schedule = Schedule.of_diary(diary.times_s, diary.programs)
        programs, began_s = diary.programs, schedule.at(diary.times_s)[1]
    days, ratings = axis.days(diary.times_s), diary.dataset.ratings
    blocks = blocks_of(days, programs, axis.days(began_s), options.washout_h / 24, options.block_days)

    data = replace(data, catalogue=catalogue)
    with warnings_only():  # each reads the diary again
        found = [detectors.of_bundle(bundle, data, data_options, diary.dataset.rows) for bundle in bundles]
    found += detectors.of_device(record.tracks, diary.times_s, reach_s)
    cut = _cut(diary, bundles, options.threshold)
    times_s = np.concatenate([diary.times_s, *(track.times_s for track in record.tracks)])
    span_s = (times_s.min(), times_s.max()) if len(times_s) else (axis.zero_s, axis.zero_s)
    marks = sorted(record.marks)
    when = axis.columns(np.array([mark.time_s for mark in marks]))
    means = block_means(blocks, ratings)
    listed = program_rows(schedule, blocks, ratings, means, record.delivered, span_s)
    comparisons = compare(means) if len(means) <= MAX_PROGRAMS else []
    monthly = detectors.by_month(found, axis.months(diary.times_s), membership(ratings, np.full(2, cut)))
    notes = list(_notes(record, diary, blocks, len(means), reach_s))
    if comparisons and (note := block_length_note(blocks, days, options.block_days)):
        notes.append(note)
    if found and all(row["month"] != detectors.UNSEEN for row in monthly):
        notes.append("The detectors have no overall figures: no rating is both new to all and decided by all.")
    result = {
        "target": diary.name,
        "n": len(ratings),
        "days": axis.days(np.array(span_s)).round(2) + 0.0,  # never -0
        "excluded": exclusions(diary.dataset),
        "marks": [
            {key: own[at] for key, own in when.items()} | {"kind": mark.kind, "text": mark.text}
            for at, mark in enumerate(marks)
        ],
        "programs": listed,
        "comparisons": comparisons,
        "comparison_text": comparison_text(comparisons, len(listed)),
        "cause_text": CAUSE,
        "washout_h": options.washout_h,
        "high_from": cut,
        "detectors": monthly,
        "survey": record.survey,
        "notes": notes,
        "study_code": options.study_code,
        "simulated": record.simulated or diary.dataset.simulated,
    }
    return Review(storable(result), record, diary, axis, schedule, blocks, found, reach_s)


def _rounded(values: Floats) -> list[float]:
    """To six figures, with whole numbers as such."""
    return [int(x) if x.is_integer() else float(f"{x:.6g}") for x in values.astype(float).tolist()]


def _check_options(data_options: DataOptions, options: ReviewOptions, has_bundles: bool) -> None:
    for name in options.inapplicable:
        if getattr(data_options, name) != DataOptions.model_fields[name].default:
            raise InputError(f"`{name}` has no part in a review, which pairs a diary with a record. Leave it out.")
    if bool(data_options.reports) != bool(data_options.target):
        raise InputError("Give the diary with --reports and its column of ratings with --target, or neither.")
    if not data_options.reports and (has_bundles or options.program):
        raise InputError("--bundle and --program need ratings. Give the diary with --reports, and --target.")


def _dated_diary(rows: Rows | None, calendar: Calendar, program: str | None) -> Diary:
    if rows is None:
        return Diary(Dataset("", np.empty(0, dtype=int), np.empty(0)), "pain", np.empty(0))
    if not rows.dated:
        raise InputError(f"{rows.table.path} counts study days, and the device has dates. Give the diary's dates.")
    dataset, order = rows.dataset(rows.table.path)
    name = dataset.target.name if dataset.target else rows.taken[0]
    cells = rows.table.text(program) if program else ()
    programs = _spelt_alike([cells[at] for at in order]) if program else None
    if programs and not any(programs):
        raise InputError(f"{rows.table.path}: '{program}' is empty beside every rating. Name another with --program.")
    return Diary(dataset, name, calendar.seconds(rows.times or ())[order], programs)


def _spelt_alike(cells: Sequence[str]) -> tuple[str, ...]:
    """`Sham` and `sham ` are one program. `NA` names no program, but `None` is the arm with no treatment."""
    spellings: dict[str, str] = {}
    names = ("" if is_blank(cell) and cell.casefold() != "none" else " ".join(cell.split()) for cell in cells)
    return tuple(spellings.setdefault(name.casefold(), name) for name in names)


def _within(record: Record, calendar: Calendar, options: DataOptions) -> Record:
    """The part from `--since` to `--until`."""
    if not (options.since or options.until):
        return record

    def kept(times_s: Sequence[float] | Floats) -> Ints:
        left_out = outside(calendar.local(np.array(times_s)), options.since, options.until)
        return np.setdiff1d(np.arange(len(times_s)), list(left_out)).astype(int)

    tracks = [track.at(kept(track.times_s)) for track in record.tracks]
    return replace(
        record,
        tracks=[track for track in tracks if len(track.times_s)],
        delivered=[record.delivered[at] for at in kept([time_s for time_s, _ in record.delivered])],
        marks=[record.marks[at] for at in kept([mark.time_s for mark in record.marks])],
    )


def _cut(diary: Diary, bundles: Sequence[Bundle], threshold: float | None) -> float:
    """One cut for high pain, so that the detectors and the months compare."""
    target, ratings = diary.dataset.target, diary.dataset.ratings
    if threshold is not None:
        return target.cut(threshold) if target else threshold
    for classes in (bundle.document["classes"] for bundle in bundles):
        if name_key(classes["target"]) == name_key(diary.name) and not (target and len(target.scales) > 1):
            return float(classes["high_from"])
    return median_cut(ratings) if len(ratings) else np.nan


def _notes(record: Record, diary: Diary, blocks: Blocks, n_programs: int, reach_s: float) -> Iterator[str]:
    paired: Bools = np.zeros(len(diary.times_s), dtype=bool)
    for track in record.tracks:
        paired |= nearest(track.times_s, diary.times_s, reach_s) >= 0
    if n_unpaired := int((~paired).sum()):
        advice = " Check --timezone and --date-order." * (2 * n_unpaired > len(paired))
        yield f"{n_unpaired} of {len(paired)} ratings have no power within {reach_s / 60:g} minutes.{advice}"
    if n_programs and (n_unknown := blocks.program.count("")):
        yield f"{n_unknown} ratings have no known program, and are left out of the comparisons."
    if n_programs > MAX_PROGRAMS:
        yield f"There are over {MAX_PROGRAMS} programs, so none is compared. Name the arms in a column, with --program."
