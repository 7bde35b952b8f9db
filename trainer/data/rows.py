"""A table's rows on their way to a data set: their ratings, their times, and why any is left out."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from trainer.data import clock, columns, mixtures, screening, when
from trainer.data._dates import with_parts_timed, with_whole_dates
from trainer.data._groups import numbered_groups, same_groups
from trainer.data._period import outside
from trainer.data._ratings import refuse_changed_scale, with_words_numbered
from trainer.data._targets import Target, read_target, target_columns
from trainer.data.confounds import confounds_of
from trainer.data.dataset import NOT_CHOSEN, Dataset, Entry
from trainer.data.options import DataOptions
from trainer.tables import Table

log = logging.getLogger(__name__)


def digest_of(*arrays: Floats | None) -> str:
    """A hash of values, which is the same however their table was saved."""
    return hashlib.sha256(
        repr([None if each is None else (each + 0.0).tolist() for each in arrays]).encode()
    ).hexdigest()


@dataclass
class Rows:
    """Positions count within `table`, which holds the rows that meet `--where`; `numbers` lists all the file's rows.

    dated: False if `times` only count study days.
    reach_s: for a row that names a part of the day, the seconds from its time to either end of that part.
    hourless: the rows whose time of day is unknown.
    paired: what each row was paired with, and the seconds from its report to the start of that, if known.
    """

    table: Table
    options: DataOptions
    numbers: tuple[int, ...]
    ratings: Floats
    taken: list[str] = field(default_factory=list)
    times: clock.Times | None = None
    sort_key: Floats | None = None
    reasons: dict[int, str] = field(default_factory=dict)
    dated: bool = True
    hourless: set[int] = field(default_factory=set)
    unmoved: set[int] = field(default_factory=set)
    paired: dict[int, list[tuple[str, float | None]]] = field(default_factory=dict)
    target: Target | None = None
    groups: Ints | None = None
    reach_s: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, whole: Table, options: DataOptions) -> Self:
        table = whole = with_whole_dates(screening.without_summaries(whole))
        if options.where:
            table = whole.take(np.flatnonzero(columns.matching_rows(whole, options.where)).tolist())
            if not len(table):
                raise InputError(f"{whole.path}: no row meets every --where. Give fewer conditions.")
        rows = cls(table, options, whole.rows, np.full(len(table), np.nan))
        if options.target:
            rows.table = table.without_empty_twins(range(len(table)))
            rows._read_ratings(options.target)
        rows.taken += [name for name in map(table.find, options.confound) if name]
        try:
            rows._read_times()
        except InputError:
            if options.target or options.time or options.reports or options.since or options.until:  # else no need
                raise
        if options.target:
            rows.taken += [rows.table.require(options.group)] if options.group else []
            rows._standardise_scales()
            rows._screen()
        return rows

    @classmethod
    def numbered(cls, source: Path, n_rows: int, options: DataOptions) -> Self:
        """Unrated rows that come from no table."""
        numbers = tuple(range(1, n_rows + 1))
        return cls(Table(source, (), numbers, ()), options, numbers, np.full(n_rows, np.nan))

    @property
    def chosen_columns(self) -> set[str]:
        """The columns whose values `--where` lists."""
        names = (condition.partition("=")[0] for condition in self.options.where)
        return {self.table.require(name) for name in names if not name.endswith("!")}

    def _read_ratings(self, target: str) -> None:
        scales = target_columns(self.table, target)
        self.taken += scales
        if set(scales) & set(map(self.table.find, self.options.confound)):
            raise InputError(f"--confound {target} is the --target, which would explain itself. Choose another column.")
        self.drop(screening.trial_responses(self.table), "a preview or test of the form")
        mixtures.refuse_listed_questions(self.table, self.taken[0], self.chosen_columns)
        for name in scales:
            self.table = with_words_numbered(self.table, name, self.options.rating_words)
        self.ratings, self.target = read_target(self.table, scales, self.options)
        self.drop(np.flatnonzero(np.isnan(self.ratings)), "no rating")
        if not self.remaining():
            problem = f"column '{scales[0]}' is empty" if len(scales) == 1 else f"no row answers all of {target}"
            raise InputError(f"{self.table.path}: {problem}. Choose another --target.")
        if nones := [at for at, text in enumerate(self.table.text(scales[0])) if text.casefold() == "none"]:
            log.warning(
                "%s: 'None' in %s is taken as no answer. If it means no pain, write 0.",
                *(self.table.path.name, screening.row_list(self.table, nones)),
            )
        self.table = self.table.without_empty_twins(self.remaining())
        people = self._read_groups(self.options.group) if self.options.group else set()
        mixtures.refuse_several_people(self.table, self.remaining(), self.chosen_columns | people)

    def _read_groups(self, name: str) -> set[str]:
        """Returns the columns that may name several people. A diary may not: time alone pairs it with recordings."""
        if self.table.require(name) in self.taken:
            raise InputError(f"--group {name} is the --target. Name a column of sittings or people.")
        self.groups = numbered_groups(self.table, name)
        self.drop(np.flatnonzero(self.groups == 0), "no group")
        return set() if self.options.reports else same_groups(self.table.take(self.remaining() or [0]), name)

    def _standardise_scales(self) -> None:
        """On the reports in use. Validation does it again inside each fold."""
        if self.target:
            self.target = self.target.standardised(self.remaining(), self.table)
            self.ratings = self.target.rate(self.target.values)

    def _read_times(self) -> None:
        self.table, self.reach_s = with_parts_timed(self.table, self.remaining(), self.options)
        rated = self.table.take(self.remaining()) if self.reasons else self.table
        names = columns.time_columns(rated, self.options)
        if not names and (days := when.study_day_column(rated, self.taken)):
            names = (days,)
        if not names:
            return
        self.dated = when.study_days(rated, names[0]) is None
        clocks = [name for name in columns.clock_columns(rated) if name not in self.taken] if not self.dated else []
        if len(names) == len(clocks) == 1:
            names += (clocks[0],)
        self.taken += [*names, *(part for part in names[0].split(",") if part in self.table.names)]
        if not self.options.time:
            log.info("Taking %s from %s.", "times" if self.dated else "study days", " and ".join(map(repr, names)))
        table = columns.without_stray_times(self.table, names, self.reasons) if self.dated else self.table
        times = columns.read_times(table, names, self.options)
        if times and self.dated and not self.options.time and len(names) == 1:
            columns.warn_of_disputed_times(table.take(self.remaining()), names[0], self.options)
        if times is None:
            log.info("Column '%s' holds no dates. It orders the rows, but gives no clock.", names[0])
            self.sort_key = self.table.numbers(names[0])
            return
        if self.dated and self.options.target:
            when.refuse_swapped_dates(table, names[0], times)
        hourless = when.lacks_hour(times, table, names) | (not self.dated and len(names) == 1)
        self.hourless = set(np.flatnonzero(hourless).tolist())
        if self.dated and any(time and not lacks for time, lacks in zip(times, hourless, strict=True)):
            # Noon is never more than half a day out, and stays on its date in any zone.
            noon = timedelta(hours=12)
            times = [time + noon if time and lacks else time for time, lacks in zip(times, hourless, strict=True)]
        self.set_times(times)

    def set_times(self, times: clock.Times) -> None:
        """A rated row needs its time; a row that is only scored does not."""
        try:
            self.times = clock.local_times(times, self.options) if self.dated else times
            unasked = outside(self.times, self.options.since, self.options.until, self.dated)
        except InputError as error:
            raise InputError(f"{self.table.path}: {error}") from None
        self.sort_key = clock.to_seconds(self.times)
        if self.options.target or self.options.reports or self.options.since or self.options.until:
            self.drop(np.flatnonzero(np.isnan(self.sort_key)), "no time")
        self.reasons = unasked | self.reasons
        if unasked and not self.remaining():
            ends = [self._written_time(end(unasked, key=self.sort_key.item)) for end in (min, max)]
            raise InputError(
                f"{self.table.path}: --since and --until leave no row. The rows run from {ends[0]} to {ends[1]}."
            )

    def exact_seconds(self) -> Floats:
        """Each row's time, or NaN if it is not known to the hour."""
        seconds = clock.to_seconds(self.times or [None] * len(self.table))
        seconds[list(self.hourless)] = np.nan
        return seconds

    def _exact_time(self, position: int) -> datetime | None:
        return self.times[position] if self.times and position not in self.hourless else None

    def _screen(self) -> None:
        table, seconds = self.table, self.exact_seconds()
        self.drop(screening.copies(table, self.remaining(), bool(np.isfinite(seconds).any())), "a copy of another row")
        if self.groups is not None:  # groups may share their times, or lie years apart
            return
        for name in () if self.options.rating_max else target_columns(table, self.options.target or ""):
            refuse_changed_scale(table, name, self._in_order())
        mixtures.screen_groups(table, self.remaining(), seconds, self.ratings, {*self.taken, *self.chosen_columns})
        if self.times:
            will_pair = self.options.reports is not None
            strays = screening.far_off(table, self.remaining(), clock.to_seconds(self.times), will_pair)
            self.drop(strays, "a far-off date")
            self.unmoved = set(screening.unmoved_runs(table, self._in_order().tolist(), self.ratings))
            if self.dated:
                when.warn_of_half_days(table, [time for at in self.remaining() if (time := self._exact_time(at))])
            if not self.options.reports:
                self._warn_of_coarse_times(seconds)

    def _warn_of_coarse_times(self, seconds: Floats) -> None:
        name, remaining = self.table.path.name, self.remaining()
        lacking = [position for position in remaining if position in self.hourless]
        if len(lacking) == len(remaining):
            remedy = " Try --time DATE,TIME or, for words, --day-parts." * self.dated
            log.warning("%s gives no time of day, so the clock baseline has none.%s", name, remedy)
            return
        if lacking:
            log.warning(
                "%s gives only a date in %s, whose hour is unknown.", name, screening.row_list(self.table, lacking)
            )
        known = seconds[remaining][np.isfinite(seconds[remaining])]
        if 4 * (n_repeats := len(known) - len(set(known))) > len(known):
            log.warning(
                "%s: %d rows repeat another row's time. Each counts as a report of its own, which flatters the result. "
                "Keep one row for each report.",
                name,
                n_repeats,
            )
        elif n_repeats:
            runs = screening.runs_within(seconds, [at for at in remaining if at not in self.hourless], 0)
            if clashes := [at for run in runs if len(set(self.ratings[run])) > 1 for at in run]:
                log.warning(
                    "%s: %s give different ratings for one time, and are all kept. If one is a slip, delete it.",
                    *(name, screening.row_list(self.table, clashes)),
                )

    def drop(self, positions: Iterable[int], reason: str) -> None:
        for position in positions:
            self.reasons.setdefault(int(position), reason)

    def remaining(self) -> list[int]:
        return [position for position in range(len(self.table)) if position not in self.reasons]

    def _in_order(self) -> Ints:
        order = np.array(self.remaining(), dtype=int)
        return order if self.sort_key is None else order[np.argsort(self.sort_key[order], kind="stable")]

    def _written_time(self, position: int) -> str | None:
        if not (time := self.times[position] if self.times else None):
            return None
        if not self.dated:
            return f"day {(time - when.DAY_ZERO) / timedelta(days=1):g}"
        return time.date().isoformat() if position in self.hourless else time.isoformat()

    def _entry(self, position: int) -> Entry:
        flags = clock.daylight_saving_flags(self.times[position] if self.times else None)
        if position in self.hourless and len(self.hourless) < len(self.table) - len(self.reasons):
            flags += ("hour unknown",)
        if position in self.unmoved:
            flags += ("in a long run of one rating",)
        paired = self.paired.get(position, [])
        offsets_s = [round(offset_s, 3) + 0.0 for _, offset_s in paired if offset_s is not None]
        return Entry(
            "row",
            str(self.table.rows[position]),
            self.reasons.get(position),
            flags,
            self._written_time(position),
            None if np.isnan(self.ratings[position]) else float(self.ratings[position]),
            " + ".join(name for name, _ in paired) or None,
            max(offsets_s, key=abs, default=None),
        )

    def _ledger(self) -> list[Entry]:
        """Every line under the header, in the file's order."""
        entries = {number: Entry("row", str(number), NOT_CHOSEN) for number in self.numbers}
        entries |= {number: Entry("row", str(number), reason) for number, reason in self.table.skipped.items()}
        entries |= {number: self._entry(position) for position, number in enumerate(self.table.rows)}
        return [entries[number] for number in sorted(entries)]

    def _calendar(self, order: Ints) -> tuple[Floats | None, Floats | None, Floats | None]:
        """Hours, days and weekdays, each None if these rows do not tell it."""
        times = [time for position in order if self.times and (time := self.times[position])]
        if len(times) < len(order):
            return None, None, None
        hours, days = clock.hours_and_days(times, self.options)
        hours[[position in self.hourless for position in order]] = np.nan
        weekdays = np.array([time.weekday() for time in times], dtype=float) if self.dated else None
        return None if np.isnan(hours).all() else hours, days, weekdays

    def dataset(self, source: Path, files: Sequence[Entry] = ()) -> tuple[Dataset, Ints]:
        """The remaining rows in time order, still without features or clips, and their positions in `table`."""
        if self.times is None and (self.options.since or self.options.until):
            raise InputError(f"{self.table.path} has no dates for --since and --until. Name their column with --time.")
        counts, order = screening.tally(self.reasons), self._in_order()
        if not len(order):
            raise InputError(
                f"{self.table.path}: no row is usable: {counts}. `painedge inspect` shows what a file holds."
            )
        if self.reasons:
            log.info("Left out %d of %d rows: %s.", len(self.reasons), len(self.table), counts)
        if self.table.skipped:
            log.info("Passed over lines that are no rows: %s.", screening.tally(self.table.skipped))
        self._standardise_scales()  # pairing has left out more
        hours, days, weekdays = self._calendar(order)
        dataset = Dataset(
            source=source.name,
            rows=np.array(self.table.rows)[order],
            ratings=self.ratings[order],
            hours=hours,
            days=days,
            weekdays=weekdays,
            columns={name: values[order] for name, values in columns.other_numbers(self.table, self.taken).items()},
            confounds=confounds_of(self.table, self.options.confound if self.options.target else (), order.tolist()),
            ledger=(*self._ledger(), *files),
            simulated=columns.says_simulated(self.table),
            target=self.target,
            groups=None if self.groups is None else self.groups[order],
        )
        if self.table.cells:
            digest = digest_of(dataset.ratings, hours, days, weekdays, *dataset.confounds.values())
            dataset = replace(dataset, input_sha256=(digest,))
        return dataset, order
