"""A table's rows on their way to a data set: their ratings, their times, and why any is left out."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from trainer.data import clock, columns
from trainer.data.confounds import confounds_of
from trainer.data.dataset import Dataset, Entry
from trainer.data.options import DataOptions
from trainer.tables import Table

log = logging.getLogger(__name__)


@dataclass
class Rows:
    """Positions count within `table`, which holds the rows that meet `--where`; `numbers` lists all the file's rows."""

    table: Table
    options: DataOptions
    numbers: tuple[int, ...]
    ratings: Floats
    taken: list[str] = field(default_factory=list)
    times: clock.Times | None = None
    sort_key: Floats | None = None
    reasons: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, whole: Table, options: DataOptions) -> Self:
        table = whole
        if options.where:
            table = whole.take(np.flatnonzero(columns.matching_rows(whole, options.where)).tolist())
            if not len(table):
                raise InputError(f"{whole.path}: no row meets every --where. Give fewer conditions.")
        rows = cls(table, options, whole.rows, np.full(len(table), np.nan))
        if options.target:
            rows.taken.append(table.require(options.target))
            rows.ratings = table.ratings(options.target, options.rating_max)
            rows.drop(np.flatnonzero(np.isnan(rows.ratings)), "no rating")
            if not rows.remaining():
                raise InputError(f"{table.path}: column '{rows.taken[0]}' is empty. Choose another --target.")
            _warn_of_several_patients(table)
        rows.taken += [name for name in map(table.find, options.confound) if name]
        try:
            rows._read_times()
        except InputError:
            if options.target or options.time or options.reports:  # scoring alone needs no times
                raise
        return rows

    @classmethod
    def numbered(cls, source: Path, n_rows: int, options: DataOptions) -> Self:
        """Unrated rows that come from no table."""
        numbers = tuple(range(1, n_rows + 1))
        return cls(Table(source, (), numbers, ()), options, numbers, np.full(n_rows, np.nan))

    def _read_times(self) -> None:
        if not (names := columns.time_columns(self.table, self.options)):
            return
        self.taken += names
        if not self.options.time:
            log.info("Taking times from %s.", " and ".join(f"'{name}'" for name in names))
        times = columns.read_times(columns.without_stray_times(self.table, names, self.reasons), names, self.options)
        if times is None:
            log.info("Column '%s' holds no dates. It orders the rows, but gives no clock.", names[0])
            self.sort_key = self.table.numbers(names[0])
        else:
            self.set_times(times)
            if self.options.target and not self.options.reports:
                _warn_of_coarse_times(self.table, [time for time in times if time])

    def set_times(self, times: clock.Times) -> None:
        """A rated row needs its time; a row that is only scored does not."""
        try:
            self.times = clock.local_times(times, self.options)
        except InputError as error:
            raise InputError(f"{self.table.path}: {error}") from None
        self.sort_key = clock.to_seconds(self.times)
        if self.options.target or self.options.reports:
            self.drop(np.flatnonzero(np.isnan(self.sort_key)), "no time")

    def drop(self, positions: Iterable[int], reason: str) -> None:
        for position in positions:
            self.reasons.setdefault(int(position), reason)

    def remaining(self) -> list[int]:
        return [position for position in range(len(self.table)) if position not in self.reasons]

    def dataset(self, source: Path, files: Sequence[Entry] = ()) -> tuple[Dataset, Ints]:
        """The remaining rows in time order, still without features or clips, and their positions in `table`."""
        counts = ", ".join(f"{reason} ({count})" for reason, count in Counter(self.reasons.values()).most_common(5))
        if not (remaining := self.remaining()):
            raise InputError(
                f"{self.table.path}: no row is usable: {counts}. `painedge inspect` shows what a file holds."
            )
        if self.reasons:
            log.info("Left out %d of %d rows: %s.", len(self.reasons), len(self.table), counts)
        order = np.array(remaining)
        if self.sort_key is not None:
            order = order[np.argsort(self.sort_key[order], kind="stable")]
        times = [time for position in order if self.times and (time := self.times[position])]
        hours, days = clock.hours_and_days(times, self.options) if len(times) == len(order) else (None, None)
        entries = {
            number: Entry(
                "row",
                str(number),
                self.reasons.get(position),
                clock.daylight_saving_flags(self.times[position]) if self.times else (),
            )
            for position, number in enumerate(self.table.rows)
        }
        ledger = (entries.get(number) or Entry("row", str(number), "left out by --where") for number in self.numbers)
        dataset = Dataset(
            source=source.name,
            rows=np.array(self.table.rows)[order],
            ratings=self.ratings[order],
            hours=hours,
            days=days,
            columns={name: values[order] for name, values in columns.other_numbers(self.table, self.taken).items()},
            weekdays=None if days is None else np.array([time.weekday() for time in times], dtype=float),
            confounds=confounds_of(self.table, self.options.confound if self.options.target else (), order.tolist()),
            ledger=(*ledger, *files),
            input_sha256=(hashlib.sha256(self.table.path.read_bytes()).hexdigest(),) if self.table.cells else (),
            simulated=columns.says_simulated(self.table),
        )
        return dataset, order


def _warn_of_coarse_times(table: Table, times: Sequence[datetime]) -> None:
    if len(times) > 1 and not (clock.to_seconds(times, wall_clock=True) % 86_400).any():
        log.warning("%s gives no time of day, so the clock baseline has none. Try --time DATE,TIME.", table.path.name)
    elif 4 * (n_repeats := len(times) - len(set(times))) > len(times):
        log.warning(
            "%s: %d rows repeat another row's time. Each counts as a report of its own, which flatters the result. "
            "Keep one row for each report.",
            table.path.name,
            n_repeats,
        )


def _warn_of_several_patients(table: Table) -> None:
    for name, cells in zip(table.names, table.cells, strict=True):
        is_id = re.fullmatch(r"(?i)(subject|patient|participant|record|study)([ _]?id)?", name)
        if is_id and 1 < (n_people := len(set(cells) - {""})) <= len(table) / 5:
            log.warning("Column '%s' names %d people. A decoder is one patient's: choose with --where.", name, n_people)
