"""Rows that are no sound reports: trials of a form, copies, corrections, mistyped dates and untouched sliders."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from trainer.data.columns import listed
from trainer.tables import Table
from trainer.tables.numbers import is_number, to_number
from trainer.tables.table import SUMMARY, name_key, name_words

_COUNTER = re.compile(r"unnamed:? \d+|index|row|#|n|no|(response |submission |entry )?id|.*repeat instance")
_TEST_RESPONSES = re.compile(r"(offline )?survey (preview|test)( spam)?|(imported )?spam")
_TEST_STATUSES = (1, 2, 8, 9, 12, 17)  # the same, in an export of numeric values
_MOST_ATTEMPTS = 3
_SUMMARY = re.compile(r"(grand )?total|sum(me)?|mean|average|median|s ?d|std( dev)?|min|max|mittelwert|gesamt")
_SHORTEST_RUN = 8
_RUN_CHANCE = 1e-3
_SLIDER_STARTS = (0, 1, 5, 50)  # the bottom or the middle of a scale
_FEWEST_IN_A_VISIT = 3
_DAY_S = 86_400
_NEARLY_A_YEAR = 300

log = logging.getLogger(__name__)


def row_list(table: Table, positions: Sequence[int]) -> str:
    """Such as `row 4` or `rows 4, 9, 12`."""
    return f"row{'s' * (len(positions) > 1)} {listed([str(table.rows[position]) for position in positions], 12)}"


def runs_within(seconds: Floats, positions: Sequence[int], within_s: float) -> list[list[int]]:
    """Rows in time order, grouped where each follows the one before within so many seconds."""
    runs: list[list[int]] = []
    steps = np.diff(seconds[list(positions)])
    newest_first = (steps < 0).sum() > 3 * (steps > 0).sum()  # then of two equal times, the upper row is the later
    for position in sorted(positions[::-1] if newest_first else positions, key=lambda position: seconds[position]):
        if runs and seconds[position] - seconds[runs[-1][-1]] <= within_s:
            runs[-1].append(position)
        else:
            runs.append([position])
    return runs


def refuse_equal_times(table: Table, positions: Sequence[int], seconds: Floats, ratings: Floats) -> None:
    """For a diary, where a few such rows are corrections, but many are other people or other questions."""
    clashes = [run for run in runs_within(seconds, positions, 0) if len(set(ratings[run])) > 1]
    if len(clashes) > 2 and 2 * sum(map(len, clashes)) > len(positions):
        raise InputError(
            f"{table.path}: equal times carry different ratings, as in {row_list(table, clashes[0])}. "
            "Keep one person and one question, with --where."
        )


def without_summaries(table: Table) -> Table:
    """The table less a spreadsheet's closing rows, which a word such as `Total` or `Mean` begins."""
    words = [name_words(cell) if isinstance(cell, str) else "" for cell in table.cells[0]] if table.cells else []
    n_rows = next((at for at, word in enumerate(words) if _SUMMARY.fullmatch(word)), len(table))
    if not 10 <= n_rows < len(table) or not all(_SUMMARY.fullmatch(word) for word in words[n_rows:]):
        return table
    skipped = {**table.skipped, **dict.fromkeys(table.rows[n_rows:], SUMMARY)}
    return replace(table.take(range(n_rows)), skipped=skipped)


def trial_responses(table: Table) -> list[int]:
    """The rows that Qualtrics marks as previews, tests or spam."""
    statuses = table.text("Status") if table.names.count("Status") == 1 else []
    is_qualtrics = bool({"ResponseId", "RecordedDate", "DistributionChannel"} & set(table.names))
    return [
        position
        for position, status in enumerate(statuses)
        if _TEST_RESPONSES.fullmatch(status.casefold())
        or (is_qualtrics and is_number(status) and to_number(status) in _TEST_STATUSES)
    ]


def copies(table: Table, positions: Sequence[int], has_hours: bool) -> list[int]:
    """Rows that repeat an earlier one in all but a counter. Without a time or a measurement, that may be chance."""
    kept = [
        cells for name, cells in zip(table.names, table.cells, strict=True) if not _COUNTER.fullmatch(name_words(name))
    ]
    is_telling = has_hours or "file" in map(name_key, table.names)
    firsts: dict[tuple[object, ...], int] = {}
    found = []
    for position in positions:
        row = tuple(cells[position] for cells in kept)
        if firsts.setdefault(row, position) != position and (
            is_telling or sum(is_number(cell) and to_number(cell) % 0.5 > 0 for cell in row) > 1
        ):
            found.append(position)
    if found:
        log.warning(
            "%s: left out %d exact copies of other rows: %s.", table.path.name, len(found), row_list(table, found)
        )
    return found


def corrected(table: Table, positions: Sequence[int], seconds: Floats, ratings: Floats, within_s: float) -> list[int]:
    """Reports that a different rating followed at once. Longer runs are a way of reporting, and are kept."""
    runs = [run for run in runs_within(seconds, positions, within_s) if len(run) > 1] if within_s else []
    if 2 * sum(len(run) > _MOST_ATTEMPTS for run in runs) > len(runs):
        return []
    runs = [run for run in runs if len(run) <= _MOST_ATTEMPTS and len(set(ratings[run])) > 1]
    if runs:
        told = [f"{row_list(table, run[-1:])} is kept and {row_list(table, run[:-1])} left out" for run in runs]
        log.warning(
            "%s: a different rating within %g minutes is taken as a correction, so %s. To keep all, give "
            "--resubmit-minutes 0.",
            table.path.name,
            within_s / 60,
            "; ".join(told[:12]) + f"; and so for {len(told) - 12} more" * (len(told) > 12),
        )
    return [position for run in runs for position in run[:-1]]


def far_off(table: Table, positions: Sequence[int], seconds: Floats, will_pair: bool) -> list[int]:
    """Rows whose date is probably mistyped: far beyond all others, or a year from its neighbours in a sorted file.

    A run-in or a follow-up keeps the file's order. It stays if pairing will test its dates, or if it has several
    rows and is too near to be a wrong year.
    """
    at = np.array([position for position in positions if np.isfinite(seconds[position])], dtype=int)
    if len(at) < 10:
        return []
    days = seconds[at] / _DAY_S
    n_most = max(2, len(at) // 20)
    stray = _outlying(days, n_most, 90)
    visits = stray & (_in_place(days) | _in_place(-days)) & (will_pair | ~_outlying(days, n_most, _NEARLY_A_YEAR))
    if will_pair or visits.sum() >= _FEWEST_IN_A_VISIT:
        stray &= ~visits
    stray |= _outlying(days, len(at) // 5, 5 * 365)
    steps = np.diff(days)
    if max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.75:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(days, 2, mode="edge"), 5)
        stray |= np.abs(days - np.median(windows, axis=1)) > _NEARLY_A_YEAR
        steps = np.diff(days[~stray])
        if len(leaps := np.flatnonzero(steps * np.sign(np.median(np.sign(steps))) < -_NEARLY_A_YEAR)):
            log.warning(
                "%s: the dates leap against the file's order at %s. They are kept. If a year is mistyped, correct it.",
                table.path.name,
                row_list(table, at[~stray][leaps + 1].tolist()),
            )
    if found := at[stray].tolist():
        log.warning(
            "%s: left out %s, dated far from the others. If the year or month is mistyped, correct it.",
            table.path.name,
            row_list(table, found),
        )
    return found


def _in_place(days: Floats) -> Bools:
    """The rows that no later day precedes, and no earlier day follows."""
    return np.asarray((days == np.maximum.accumulate(days)) & (days == np.minimum.accumulate(days[::-1])[::-1]))


def _outlying(days: Floats, n_most: int, least_gap: float) -> Bools:
    """Up to `n_most` days at either end, beyond a gap that is longer than the others' span and than `least_gap`."""
    ordered = np.sort(days)
    wide = np.flatnonzero(np.diff(ordered) > max(ordered[-1 - n_most] - ordered[n_most], least_gap))
    low = max((ordered[gap + 1] for gap in wide if gap < n_most), default=-np.inf)
    high = min((ordered[gap] for gap in wide if gap >= len(days) - 1 - n_most), default=np.inf)
    return (days < low) | (days > high)


def unmoved_runs(table: Table, order: Sequence[int], ratings: Floats) -> list[int]:
    """Rows in a run at a slider's start that is far too long for how often this patient's other ratings repeat."""
    runs = [list(run) for _, run in groupby(order, key=lambda position: ratings[position])]
    found = []
    for run in (run for run in runs if _SHORTEST_RUN <= len(run) < len(order) and ratings[run[0]] in _SLIDER_STARTS):
        value, inside = ratings[run[0]], set(run)
        others = [ratings[position] for position in order if position not in inside]
        repeats = sum(one == later for one, later in pairwise(others))
        chance = (max(repeats, others.count(value)) + 1) / (len(others) + 2)
        if len(order) * chance ** (len(run) - 1) < _RUN_CHANCE:
            found += run
            log.warning(
                "%s: %d reports in a row are all %g, from row %d to row %d. They are kept. If that is a slider's "
                "untouched start, empty those cells.",
                *(table.path.name, len(run), value, table.rows[run[0]], table.rows[run[-1]]),
            )
    return found


def tally(reasons: Mapping[int, str]) -> str:
    return ", ".join(f"{reason} ({count})" for reason, count in Counter(reasons.values()).most_common())
