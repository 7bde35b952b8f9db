"""All that is known without the brain, as nuisance regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.features._context import hour_features
from trainer.validation._ranks import midranks
from trainer.validation._units import Units
from trainer.validation.scaling import standardised

ROWS_A_DAY = 3  # the pace assumed of reports that have no times
_HARMONICS = 6  # of the day, down to a period of 4 hours
_WAVES = 12  # a cosine basis over a confound's ranks, so that its effect may have any smooth shape
_ROWS_A_TERM = 5  # regressors that are always removed take at most a fifth of the degrees of freedom
_MOST_STEPS = 150  # candidate change points in time; this and the other limits bound the cost of selection
_MOST_EDGES = 720  # steps in the hour, and again in the confounds: one that is a row off can pass for a link
_MOST_CYCLES = 80  # over the whole study
_SHORTEST_CYCLE_DAYS = 2.0  # the Nyquist period of daily reports
_MOST_CROSSED = 8  # confound columns that enter interactions, whose number is quadratic
_LINGER_DAYS = (0.25, 2.0)  # time constants of a confound's moving averages: a wash-out of hours, or of days
_DOSE_DAYS = (0.1, 0.3, 1.0, 3.0)  # time constants of first-order elimination, half a decade apart
_BODY_DAY_HOURS = (22.5, 26.0)  # the periods of a daily rhythm that slips against the clock
_HOUR = "the hour"


@dataclass(frozen=True)
class Known:
    """Each row's local hour, days since the first row, and confounds (rows, columns). NaN is unknown.

    `units` has the rows' blocks and groups, if they have any.
    """

    hours: Floats | None = None
    days: Floats | None = None
    confounds: Mapping[str, Floats] = field(default_factory=dict)
    units: Units | None = None

    def __getitem__(self, rows: Ints | Bools) -> "Known":
        hours, days = (None if values is None else values[rows] for values in (self.hours, self.days))
        confounds = {name: values[rows] for name, values in self.confounds.items()}
        return Known(hours, days, confounds, self.units and self.units[rows])

    @property
    def has_clock(self) -> bool:
        return self.days is not None and bool(np.ptp(self.days))

    @property
    def has_hour(self) -> bool:
        return self.hours is not None and len(np.unique(self.hours[~np.isnan(self.hours)])) > 1

    def elapsed(self, n_rows: int) -> Floats:
        """Days, or a steady pace if the rows have no distinct times."""
        return self.days if self.days is not None and self.has_clock else np.arange(n_rows) / ROWS_A_DAY

    def names(self) -> list[str]:
        """What the baseline rules out."""
        found = [_HOUR] if self.has_hour else []
        if self.units and self.units.design != "reports":
            between = ["what differs between groups"] * (self.units.design == "groups")
            return [name for name in ("drift", *between, *self.confound_names()) if name not in self.mostly_blank()]
        if self.days is not None and self.has_clock and np.ptp(self.days) >= 7:
            found.append("the weekday")
        found += ["the recent level of pain", *self.confound_names()]
        return [name for name in found if name not in self.mostly_blank()]

    def _blanks(self) -> dict[str, Bools]:
        """The rows that lack the hour, and each confound. In a column of one value, the blanks are the other value."""
        found = {_HOUR: np.isnan(self.hours)} if self.hours is not None and self.has_hour else {}
        for name, values in self.confounds.items():
            columns = np.asarray(values, dtype=float).reshape(len(values), -1).T
            graded = [column for column in columns if len(np.unique(column[np.isfinite(column)])) > 1]
            if graded:
                found[name] = np.isfinite(graded).sum(axis=0) == 0
        return found

    def mostly_blank(self) -> list[str]:
        """What is known in too few rows to be ruled out."""
        return [name for name, blank in self._blanks().items() if blank.mean() > 0.5]

    def complete(self, n_rows: int) -> Bools:
        """The rows in which all of `names` is known. In the others, a cause could act unseen."""
        blanks = [blank for blank in self._blanks().values() if blank.mean() <= 0.5]
        return ~np.any([np.zeros(n_rows, dtype=bool), *blanks], axis=0)

    def confound_names(self) -> list[str]:
        """The confounds that are known in some row."""
        return [name for name, values in self.confounds.items() if np.isfinite(values).any()]

    def daily(self, n_rows: int, harmonics: range) -> Floats:
        if self.hours is None or not self.has_hour:
            return np.empty((n_rows, 0))
        return np.nan_to_num(np.hstack([hour_features(k * self.hours) for k in harmonics]))

    def weekdays(self, n_rows: int) -> Floats:
        """One column for each day of the week. Rows carry no dates, so which of them is Monday is not known."""
        if self.days is None or not self.has_clock:
            return np.empty((n_rows, 0))
        date = np.floor(self.days + 1e-6)
        if self.hours is not None and (timed := ~np.isnan(self.hours)).any():
            midnights = self.days - self.hours / 24
            first = midnights[timed][0]
            date = np.where(timed, np.round(midnights - first), np.floor(self.days - first + 1 / 12))
        return 1.0 * (date[:, None] % 7 == np.arange(7))

    def clock(self, n_rows: int) -> Floats:
        """All that the clock model knows: sine and cosine of the hour, and the day number."""
        return np.column_stack([self.daily(n_rows, range(1, 2)), self.elapsed(n_rows)])

    def logged(self, n_rows: int) -> Floats:
        """The confounds, with 0 and a flag of its own for an unknown value."""
        return _varying(np.hstack([np.empty((n_rows, 0)), *map(_filled, self.confounds.values())]))

    def terms(self, n_rows: int) -> tuple[Floats, Floats, Floats]:
        """Columns to regress out: the main ones, always; finer shapes, and steps or cycles, if the data show them.

        The main ones are the mean, the clock, the confounds, and then as many finer shapes as the rows can afford.
        """
        days, logged, week = self.elapsed(n_rows), standardised(self.logged(n_rows)), self.weekdays(n_rows)
        span = (2 * (days - days[0]) / np.ptp(days) - 1)[:, None]
        graded = midranks(logged[:, [len(np.unique(column)) > 2 for column in logged.T]], axis=0) / n_rows
        waves = [np.cos(np.pi * k * graded) for k in range(1, _WAVES + 1)]
        harmonics = [self.daily(n_rows, range(k, k + 1)) for k in range(1, _HARMONICS + 1)]
        lingering = [_lingering(logged, days, memory) for memory in _LINGER_DAYS]
        by_rank = [harmonics[1], *waves[:3], harmonics[2], span**2, *waves[3:6], week[:, 1:], span**3, *lingering]
        by_rank += [*harmonics[3:], *waves[6:]]

        main = [_varying(np.hstack([self.clock(n_rows), logged]))]
        finer: list[Floats] = []
        for group in map(_varying, by_rank):
            fits = sum(each.shape[1] for each in (*main, group)) < n_rows / _ROWS_A_TERM
            (main if fits else finer).append(group)
        pairs, crossed = week + np.roll(week, 1, axis=1), logged[:, :_MOST_CROSSED]
        finer += [pairs, week, _products(harmonics[0], np.hstack([pairs, span, crossed])), _products(crossed, span)]
        finer += [(first * second)[:, None] for first, second in combinations(crossed.T, 2)]
        finer += [1.0 * (graded > share) for share in np.arange(1, 16) / 16]
        finer += [_products(logged[:, :_MOST_CROSSED], 1.0 * (graded[:, :_MOST_CROSSED] > 0.5))]
        finer += _delayed(crossed, days)
        if self.hours is not None:
            finer.append(1.0 * (self.hours[:, None] >= np.arange(24)))
        steps = 1.0 * (np.arange(n_rows)[:, None] >= np.unique(np.linspace(0, n_rows, _MOST_STEPS).astype(int)))
        turns = np.pi * span * np.arange(1.5, min(float(np.ptp(days)) / _SHORTEST_CYCLE_DAYS, _MOST_CYCLES), 0.5)
        edges = [1.0 * (column[:, None] >= _levels(column, _MOST_EDGES // graded.shape[1])) for column in graded.T]
        if self.hours is not None:  # a sawtooth is a step that does not step back at midnight
            edges.append(np.nan_to_num((self.hours[:, None] - _levels(self.hours, _MOST_EDGES)) % 24, nan=12.0))
        if self.hours is not None and self.has_hour and self.has_clock:
            late = 1.0 * (self.hours[:, None] >= np.nanquantile(self.hours, [0.25, 0.5, 0.75]))
            edges.append(_products(np.hstack([week, pairs]), np.hstack([late, 1 - late])))
            fewest, most = 24 * np.ptp(days) / np.array(_BODY_DAY_HOURS[::-1])
            n_cycles = np.linspace(fewest, most, min(int(4 * (most - fewest)) + 1, _MOST_CYCLES))
            turns = np.hstack([turns, np.pi * span * n_cycles])
        courses = np.hstack([steps, *edges, np.sin(turns), np.cos(turns)])
        with_mean = np.column_stack([np.ones(n_rows), standardised(np.hstack(main))])
        return with_mean, standardised(_varying(np.hstack(finer))), standardised(_varying(courses))


def _levels(values: Floats, most: int) -> Floats:
    """Where a step could lie: at each distinct value, or at an even choice of them."""
    distinct = np.unique(values[~np.isnan(values)])
    return distinct[:: len(distinct) // max(most, 1) + 1]


def _filled(values: Floats) -> Floats:
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    unknown = ~np.isfinite(values)
    return np.hstack([np.where(unknown, 0.0, values), unknown])


def _varying(columns: Floats) -> Floats:
    return columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)]


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _lingering(columns: Floats, days: Floats, memory_days: float) -> Floats:
    """The exponential moving average of each column's earlier values, at uneven times."""
    result = columns.copy()
    for row, kept in enumerate(np.exp(-np.diff(days) / memory_days), start=1):
        result[row] = kept * result[row - 1] + (1 - kept) * columns[row - 1]
    return result


def _delayed(columns: Floats, days: Floats) -> list[Floats]:
    """Each column lagged and led by a report and by a day, and accumulated as doses with first-order elimination."""
    rows = np.arange(len(days))
    others = [rows - 1, rows + 1, *(np.round(np.interp(days + lag, days, rows)).astype(int) for lag in (-1, 1))]
    doses = np.repeat((columns - columns.min(axis=0))[None], len(_DOSE_DAYS), axis=0)
    if columns.size:
        for row, kept in enumerate(np.exp(-np.diff(days)[:, None] / _DOSE_DAYS), start=1):
            doses[:, row] += kept[:, None] * doses[:, row - 1]
    return [*(columns.take(other, axis=0, mode="clip") for other in others), *doses]
