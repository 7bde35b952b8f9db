"""What a clinic's table may hold besides one person's answers to one question. Each check refuses it or names it."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.data.columns import listed
from trainer.tables import Table
from trainer.tables.numbers import is_blank, is_number, to_number
from trainer.tables.table import name_key, name_words

_WHO = (
    "pt|pat|patient(en)?|paciente|subject|subj|sub|participant|ppt|person|user|respondent|recipient|client"
    "|volunteer|proband(en)?|teilnehmer|record|study"
)
_PERSON = re.compile(
    rf"(your |the )?(({_WHO}) ?(id|uuid|code|key|no|nr|num|number|#|name|identifier|initials|label)?"
    rf"|(({_WHO}) )?((first|last|full|sur) ?)?name|(p|s|u|sub?j?|case ?|unique ?|anon ?)?id|initials|pseudonym|who)"
    r"|.*\b(mrn|e ?mail|medical record|(nhs|hospital) (no|number)|external reference|usubjid|survey identifier)\b.*"
)
_QUESTION = re.compile(r"(question|item|variable|measure|metric|scale|field|parameter)( ?(id|name|code|text|label))?")
_ANSWER = re.compile(r"((answer|response|result|item) ?)?(value|answer|response|result|score|rating)")
_COUNTER = re.compile(r"unnamed:? \d+|index|row|#|n|no|(response |submission |entry )?id|.*repeat instance")
_TEST_RESPONSES = ("survey preview", "survey test", "spam")
_MOST_QUESTIONS = 50
_ONE_SITTING_S = 120
_MOST_ATTEMPTS = 3
_SHORTEST_RUN = 8
_RUN_CHANCE = 1e-3
_DAY_S = 86_400

log = logging.getLogger(__name__)


def row_list(table: Table, positions: Sequence[int]) -> str:
    """Such as `row 4` or `rows 4, 9, 12`."""
    return f"row{'s' * (len(positions) > 1)} {listed([str(table.rows[position]) for position in positions], 12)}"


def names_a_person(name: str) -> bool:
    return bool(_PERSON.fullmatch(name_words(name)))


def refuse_several_people(table: Table, positions: Sequence[int], chosen: Collection[str]) -> None:
    """A column that numbers the answers differs on nearly every row; one that names people repeats itself.

    `chosen` are the columns whose values `--where` lists, which is how a user says that two names are one person.
    """
    asked = {name for label, name in table.labels.items() if names_a_person(label)}
    for name, cells in zip(table.names, table.cells, strict=True):
        if (names_a_person(name) or name in asked) and name not in chosen:
            given = [cells[position] for position in positions if not is_blank(cells[position])]
            people = {to_number(cell) if is_number(cell) else str(cell).casefold() for cell in given} - {"anonymous"}
            if 1 < len(people) <= len(given) / 2:
                raise InputError(
                    f"{table.path}: column '{name}' names {len(people)} people, and a decoder is one patient's. "
                    f'Choose with --where "{name}=...", repeated if one person has several names. '
                    "If the column names no person, rename it."
                )


def _runs_within(seconds: Floats, positions: Sequence[int], within_s: float) -> list[list[int]]:
    """Rows in time order, grouped where each follows the one before within so many seconds."""
    runs: list[list[int]] = []
    for position in sorted(positions, key=lambda position: seconds[position]):
        if runs and seconds[position] - seconds[runs[-1][-1]] <= within_s:
            runs[-1].append(position)
        else:
            runs.append([position])
    return runs


def refuse_several_questions(
    table: Table, target: str, positions: Sequence[int], seconds: Floats, ratings: Floats, chosen: Collection[str]
) -> None:
    """A long table has a row for each question. `seconds` is NaN where a row's hour is unknown."""
    timed = [position for position in positions if np.isfinite(seconds[position])]
    sittings = [run for run in _runs_within(seconds, timed, _ONE_SITTING_S) if len(set(ratings[run])) > 1]
    is_usual = 4 * sum(map(len, sittings)) > len(positions)
    found = []
    for name, cells in zip(table.names, table.cells, strict=True):
        values = Counter(cells[position] for position in positions)
        if name != target and name not in chosen and 1 < len(values) <= min(_MOST_QUESTIONS, len(positions) / 3):
            is_named = bool(_QUESTION.fullmatch(name_words(name)))
            n_apart = sum(len({cells[position] for position in run}) == len(run) for run in sittings)
            tells_apart = is_usual and n_apart >= 0.9 * len(sittings) and (is_named or not table.is_numeric(name))
            if tells_apart or (is_named and _ANSWER.fullmatch(name_words(target))):
                found.append((not is_named, name))
    if found:
        name = min(found)[1]
        texts = sorted({table.text(name)[position][:60] for position in positions[:500]})
        guess = next((text for text in texts if re.search(r"(?i)nrs|vas|pain", text)), texts[0])
        condition = f'"{name}={guess}"' if " " in name + guess else f"{name}={guess}"
        cause = "equal times carry different ratings" if is_usual else f"'{target}' holds the answers to several things"
        raise InputError(
            f"{table.path}: {cause}, one for each '{name}' ({listed(texts, 8)}). "
            f"Choose one, such as --where {condition}."
        )


def refuse_equal_times(table: Table, positions: Sequence[int], seconds: Floats, ratings: Floats) -> None:
    """For a diary, where a few such rows are corrections, but many are other people or other questions."""
    clashes = [run for run in _runs_within(seconds, positions, 0) if len(set(ratings[run])) > 1]
    if len(clashes) > 2 and 2 * sum(map(len, clashes)) > len(positions):
        raise InputError(
            f"{table.path}: equal times carry different ratings, as in {row_list(table, clashes[0])}. "
            "Keep one person and one question, with --where."
        )


def trial_responses(table: Table) -> list[int]:
    """The rows that Qualtrics marks as previews, tests or spam."""
    statuses = table.text("Status") if table.names.count("Status") == 1 else []
    return [position for position, status in enumerate(statuses) if status.casefold() in _TEST_RESPONSES]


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
    runs = [run for run in _runs_within(seconds, positions, within_s) if len(run) > 1] if within_s else []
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


def far_off(table: Table, positions: Sequence[int], seconds: Floats) -> list[int]:
    """Rows whose date is probably mistyped: far beyond all others, or a year from its neighbours in a sorted file."""
    at = np.array([position for position in positions if np.isfinite(seconds[position])], dtype=int)
    if len(at) < 10:
        return []
    days, n_stray = seconds[at] / _DAY_S, max(2, len(at) // 20)
    ordered = np.sort(days)
    wide = np.flatnonzero(np.diff(ordered) > max(ordered[-1 - n_stray] - ordered[n_stray], 90))
    low = max((ordered[gap + 1] for gap in wide if gap < n_stray), default=-np.inf)
    high = min((ordered[gap] for gap in wide if gap >= len(at) - 1 - n_stray), default=np.inf)
    stray = (days < low) | (days > high)
    steps = np.diff(days)
    if max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9:
        leaps = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
        stray[1:-1] |= (leaps > 300) & (np.abs(days[2:] - days[:-2]) < 60)
    if found := at[stray].tolist():
        log.warning(
            "%s: left out %s, dated far from the others. If the year or month is mistyped, correct it.",
            table.path.name,
            row_list(table, found),
        )
    return found


def unmoved_runs(table: Table, order: Sequence[int], ratings: Floats) -> list[int]:
    """Rows in a run of one rating that is far too long for how often this patient's other ratings repeat."""
    runs = [list(run) for _, run in groupby(order, key=lambda position: ratings[position])]
    found = []
    for run in (run for run in runs if _SHORTEST_RUN <= len(run) < len(order)):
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
