"""Where a bundle's training lies in a diary.

A bundle keeps no date, since a date can identify a patient. It keeps each report's rating, its inputs, and its days
from the first. A diary that has grown still holds those reports, and they fix the bundle's days on its calendar.
"""

import json
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from trainer.chronic.record import RECORD
from trainer.data._ledger_times import ledger_days
from trainer.data.dataset import Dataset

SAME_ROW_SD = 0.01
_TELLING_VALUES = 4  # fewer can repeat by chance, so the rating and the hour must then match too
_SAME_WINDOW_SD = 1e-4
_SAME_TIME_DAYS = 1.5 / 86_400
_CLOCK_SLACK_DAYS = 1.5 / 24  # daylight saving, if only one of the two readings knew the zone
_PROBES = 8
_LEAST_AGREEMENT = 0.9  # a few ratings may have been corrected since
_LEAST_ODDS = 1e6  # against ratings that agree by chance, for each alignment tried


@dataclass(frozen=True)
class Placed:
    """For each row: whether the bundle was `trained_on` it, and whether it is `older` than the training's end.

    `is_dated` is false if the data hold nothing of the training, so that nobody can tell which rows are older.
    """

    trained_on: Bools
    older: Bools
    is_dated: bool

    @property
    def is_new(self) -> Bools:
        return ~(self.trained_on | self.older)


def seen_before(bundle: Bundle, trained: Floats, dataset: Dataset, values: Floats) -> Bools:
    """The rows that the bundle was trained on, known by their values (rows, columns)."""
    return _training_rows(bundle, trained, dataset, values) >= 0


def place(bundle: Bundle, trained: Floats, dataset: Dataset, values: Floats) -> Placed:
    """`trained` and `values` are the inputs of training's rows and of the data set's. A refused row's are NaN."""
    training, own = json.loads(bundle.file(RECORD)), _training_rows(bundle, trained, dataset, values)
    trained_on, entries = own >= 0, [entry for entry in dataset.ledger if entry.kind == "row"]
    day_of = dict(zip((entry.name for entry in entries), ledger_days(entries), strict=True))
    days = np.array([day_of.get(str(row), np.nan) for row in dataset.rows])
    undated = Placed(trained_on, np.zeros(len(dataset), dtype=bool), is_dated=False)
    if "moved_by" in training and trained.shape[1] >= _TELLING_VALUES:  # adapted: it ends with its newest sitting
        groups = np.array(training["groups"])
        if (newest := trained_on & (groups[own] == groups.max()) & np.isfinite(days)).any():
            return Placed(trained_on, ~trained_on & (days <= days[newest].max()), is_dated=True)
    if training["days"] is None or np.isnan(days).all():
        return undated

    trained_days = np.array(training["days"], dtype=float)
    zero = _agreed(days[trained_on] - trained_days[own[trained_on]])
    if zero is None:
        diary = np.array([(day_of[entry.name], entry.rating) for entry in entries], dtype=float)
        zero = _by_ratings(trained_days, np.array(training["ratings"], dtype=float), diary)
        if zero is None:
            return undated
        # One protocol, run twice, has the same ratings at the same intervals, but not the same signal.
        repeats = _positions(trained_days + zero, days) >= 0
        if np.any(repeats & ~np.isnan(values).any(axis=1) & ~trained_on):
            return undated
    return Placed(trained_on, ~trained_on & (days <= zero + trained_days.max() + _SAME_TIME_DAYS), is_dated=True)


def _training_rows(bundle: Bundle, trained: Floats, dataset: Dataset, values: Floats) -> Ints:
    """Each row's place among the training rows, or -1."""
    sd = np.maximum(trained.std(axis=0), 1e-12)
    old, new = trained / sd, values / sd
    # Nor does the hour tell one sitting's windows apart. But they are computed from signal, so never come rounded.
    blocks = dataset.blocks if len(sd) < _TELLING_VALUES else None
    if len(sd) < _TELLING_VALUES:
        record = json.loads(bundle.file(RECORD))
        old, new = np.column_stack([old, record["ratings"]]), np.column_stack([new, dataset.ratings])
        if record["hours"] and dataset.hours is not None:
            hours = [np.nan_to_num(np.array(each, float), nan=-1) for each in (record["hours"], dataset.hours)]
            old, new = np.column_stack([old, hours[0]]), np.column_stack([new, hours[1]])
    whole, found = np.isfinite(new).all(axis=1), np.full(len(new), -1)
    reach = SAME_ROW_SD if blocks is None else _SAME_WINDOW_SD
    distance, nearest = KDTree(old).query(new[whole], p=np.inf, distance_upper_bound=reach)
    found[whole] = np.where(distance < np.inf, nearest, -1)
    if blocks is not None:  # a block was trained on whole, so a stray match within one is chance
        found[(2 * np.bincount(blocks, found >= 0) <= np.bincount(blocks, whole))[blocks]] = -1
    return found


def _agreed(zeros: Floats) -> float | None:
    """The day of training's first report, as two or more recognised rows, and most of them, give it."""
    if len(zeros := np.sort(zeros[np.isfinite(zeros)])) < 2:
        return None
    near = zeros[np.abs(zeros - zeros[len(zeros) // 2]) <= _CLOCK_SLACK_DAYS]
    return float(near[-1]) if len(near) >= max(2, len(zeros) / 2) else None


def _by_ratings(trained_days: Floats, trained_ratings: Floats, diary: Floats) -> float | None:
    """The day of training's first report, from a `diary` of (day, rating) whose rows need have no signal."""
    diary = diary[np.isfinite(diary).all(axis=1)]
    days, ratings = diary[np.argsort(diary[:, 0])].T
    _, level, counts = np.unique(trained_ratings, return_inverse=True, return_counts=True)
    surprise = -np.log(counts / counts.sum())[level]
    zeros: set[float] = set()
    for probe in np.linspace(0, len(trained_days) - 2, _PROBES).astype(int):
        tried = days[np.isclose(ratings, trained_ratings[probe])] - trained_days[probe]
        zeros.update(tried[_positions(days, tried + trained_days[probe + 1]) >= 0].round(7).tolist())
    for zero in sorted(zeros):
        at = _positions(days, trained_days + zero)
        agrees = (at >= 0) & np.isclose(ratings[at], trained_ratings)
        if agrees.sum() >= _LEAST_AGREEMENT * np.sum(at >= 0) and surprise[agrees].sum() > np.log(
            _LEAST_ODDS * len(zeros)
        ):
            return zero
    return None


def _positions(ascending: Floats, wanted: Floats) -> Ints:
    """Where each wanted day lies among the others, or -1."""
    if not len(ascending):
        return np.full(len(wanted), -1)
    at = np.searchsorted(ascending, wanted - _SAME_TIME_DAYS).clip(max=len(ascending) - 1)
    return np.where(np.abs(ascending[at] - wanted) <= _SAME_TIME_DAYS, at, -1)
