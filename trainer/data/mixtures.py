"""A table may mix several people or several questions. A decoder needs one person's answers to one question.

A column's name or entries may show the mixture, which is then refused. Where only the pattern of rows hints at one,
the column is named in a warning. No message quotes an entry that could be a person's.
"""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.data.columns import _unqualified, listed
from trainer.data.screening import runs_within
from trainer.tables import Table
from trainer.tables.identifiers import is_email, names_a_patient, person_columns
from trainer.tables.numbers import Cell, is_blank
from trainer.tables.table import as_text, comparable, name_words

_QUESTION = re.compile(
    r"(survey |form )?(question|item|variable|measure|metric|scale|field|parameter|prompt|frage)"
    r"( ?(id|name|code|text|label|no|number))?|qid|param(cd)?|(qs|vs|ft)test(cd)?"
)
_ANSWER = re.compile(
    r"(\w+ )?(value|val|answer|response|result)|((item|answer) )?(score|rating)|aval|\w\w(stresn|orres)"
)
_PAIN = re.compile(r"\b(np?rs|vas|pain|schmerz\w*|dolor|douleur)\b")
_OTHER_SYMPTOM = re.compile(r"\b(mood|sleep|fatigue|anxiety|depression|stress|nausea|energy|stimmung|schlaf)\b")
_CODE = re.compile(r"([^\W\d_]{1,8})[-_ ]?\d+")
_NOT_PEOPLE = re.compile(r"day|week|month|visit|session|trial|run|block|phase|group|program|event|ch|clip|v|t|d|w")
_STAFF = r"staff|clinician|coordinator|nurse|physician|doctor|investigator|examiner"
_NOT_THE_PATIENT = re.compile(
    rf"\b({_STAFF}|program|contacts?|electrodes?|dermatome|pain (location|site)|medication|drug|dose|time ?point)\b"
)
_STAFF_EMAIL = re.compile(rf"^({_STAFF})( s)? e ?mail( address)?$")
_WHOEVER_TYPED = re.compile(r"initials|user( ?name)?|who|login")
_NOBODY = {"anonymous", "anonym", "anonyme", "anónimo", "anonimo", "anoniem"}  # Microsoft Forms, without sign-in
_MOST_GROUPS = 50
_ONE_SITTING_S = 300

log = logging.getLogger(__name__)


def _keep_all(name: str) -> str:
    return f'Choose with --where "{name}=...", repeated to keep several.'


def refuse_several_people(table: Table, positions: Sequence[int], chosen: Collection[str]) -> None:
    """A column that numbers the answers differs on nearly every row; one that names people repeats itself.

    `chosen` are the columns whose values `--where` lists, which is how a user says that two names are one person.
    Once another column has settled who the patient is, one such as `initials` is taken to name the staff.
    """
    named = person_columns(table.names, table.labels)
    is_settled = bool(named & set(chosen)) or any(
        names_a_patient(name)
        and len({comparable(cells[at]) for at in positions}) == 1
        and not is_blank(cells[positions[0]])
        for name, cells in zip(table.names, table.cells, strict=True)
    )
    for name, cells in zip(table.names, table.cells, strict=True):
        if _is_about(_STAFF_EMAIL, name) or (is_settled and _WHOEVER_TYPED.fullmatch(name_words(name))):
            continue
        if name in chosen or not (name in named or any(is_email(cells[position]) for position in positions[:20])):
            continue
        given = [comparable(cells[position]) for position in positions if not is_blank(cells[position])]
        people = set(given) - _NOBODY
        repeats = len(people) <= len(given) / 2
        if len(people) < 2 or not (repeats or names_a_patient(name)):
            continue
        if repeats or any(isinstance(person, str) for person in people):
            raise InputError(
                f"{table.path}: column '{name}' names {len(people)} people, and a decoder is one patient's. "
                f'Choose with --where "{name}=...", repeated if one person has several names. '
                f'To learn from all, holding out each in turn, give `train` --group "{name}" and one table. '
                "If the column names no patient, rename it."
            )
        log.warning(
            "%s: column '%s' differs on most rows, so it is taken to number one person's reports.",
            table.path.name,
            name,
        )


def refuse_other_patient(features: Table, diary: Table) -> None:
    """Two tables that both name their patient must name the same one."""
    for name in filter(names_a_patient, features.names):
        if features.names.count(name) == 1 and diary.find(name):
            ours, theirs = ({comparable(c) for c in each.column(name) if not is_blank(c)} for each in (features, diary))
            if len(ours) == len(theirs) == 1 and ours != theirs:
                raise InputError(
                    f"{features.path} and {diary.path} name different people in column '{name}'. "
                    "Give one patient's files or, if both names are one person's, rename one of the columns."
                )


def _groupings(
    table: Table, positions: Sequence[int], skip: Collection[str], share: float = 0.9
) -> Iterator[tuple[str, dict[int, Cell]]]:
    """The columns that sort at least this share of these rows into a few groups, with each row's group."""
    most = min(_MOST_GROUPS, len(positions) / 3)
    for name, cells in zip(table.names, table.cells, strict=True):
        if name not in skip and table.names.count(name) == 1 and 1 < len({cells[at] for at in positions}) <= most:
            groups: dict[int, Cell] = {at: comparable(cells[at]) for at in positions if not is_blank(cells[at])}
            if len(groups) >= share * len(positions) and len(set(groups.values())) > 1:
                yield name, groups


def _is_about(pattern: re.Pattern[str], entry: Cell) -> bool:
    return bool(pattern.search(name_words(as_text(entry))))


def refuse_listed_questions(table: Table, target: str, chosen: Collection[str]) -> None:
    """A long table has a column of answers, beside one that is named like a question or lists symptoms."""
    if _is_about(_PAIN, f"{target} {table.question(target)}"):
        return
    answered = [position for position, cell in enumerate(table.column(target)) if not is_blank(cell)]
    for name, groups in _groupings(table, answered, {target, *chosen}, 0.5):
        entries = set(groups.values())
        pains = {entry for entry in entries if _is_about(_PAIN, entry)}
        lists_symptoms = pains and any(_is_about(_OTHER_SYMPTOM, entry) for entry in entries - pains)
        if lists_symptoms or (_QUESTION.fullmatch(name_words(name)) and _ANSWER.fullmatch(name_words(target))):
            texts = sorted({as_text(table.column(name)[position])[:60] for position in groups})
            texts = stems if 1 < len(stems := sorted(set(map(_unqualified, texts)))) < len(texts) else texts
            guess = next((text for text in texts if _is_about(_PAIN, text)), texts[0])
            condition = f'"{name}={guess}"' if " " in name + guess else f"{name}={guess}"
            raise InputError(
                f"{table.path}: '{target}' holds the answers to several things, one for each '{name}' "
                f"({listed(texts, 8)}), so equal times can carry different ratings. "
                f"Choose one, such as --where {condition}."
            )


def screen_groups(
    table: Table, positions: Sequence[int], seconds: Floats, ratings: Floats, skip: Collection[str]
) -> None:
    """Under any name, a column that tells apart the different ratings of one sitting marks people or questions.

    `seconds` is NaN where a row's hour is unknown.
    """
    timed = [position for position in positions if np.isfinite(seconds[position])]
    sittings = [run for run in runs_within(seconds, timed, _ONE_SITTING_S) if len(set(ratings[run])) > 1]
    for name, groups in _groupings(table, positions, skip):
        is_text = not table.is_numeric(name)
        n_apart = sum(len({groups.get(position) for position in run} - {None}) == len(run) for run in sittings)
        # Another answer on the same form also changes with a corrected rating, so numbers must do so as a rule.
        is_usual = 4 * sum(map(len, sittings)) > len(positions)
        if n_apart >= max(3, 0.9 * len(sittings)) and (is_text or is_usual) and _follows_one_order(groups, sittings):
            raise InputError(
                f"{table.path}: equal times carry different ratings, one for each '{name}', as if it held several "
                f"people or questions. {_keep_all(name)}"
            )
        has_codes = is_text and not _is_about(_NOT_THE_PATIENT, name) and _are_codes(set(groups.values()))
        if has_codes or _are_stacked(groups, seconds):
            log.warning(
                "%s: column '%s' divides the rows into %d groups, which are taken as one person's answers to one "
                "question. %s",
                *(table.path.name, name, len(set(groups.values())), _keep_all(name)),
            )


def _follows_one_order(groups: dict[int, Cell], sittings: Sequence[Sequence[int]]) -> bool:
    """Whether one group recurs in most sittings, as a person or a question does and a varying answer does not."""
    counts = Counter(groups.get(position) for run in sittings for position in run)
    return max(counts.values()) >= 0.75 * len(sittings)


def _are_codes(entries: Collection[Cell]) -> bool:
    """Such as `P01` and `P02`, but not `week1` and `week2`."""
    stems = {match[1] if (match := _CODE.fullmatch(as_text(entry))) else "" for entry in entries}
    return "" not in stems and not any(map(_NOT_PEOPLE.fullmatch, stems))


def _are_stacked(groups: dict[int, Cell], seconds: Floats) -> bool:
    """Whether the file gives one group after another, and starts again in time for the next."""
    blocks = [seconds[list(block)] for _, block in groupby(groups, key=groups.__getitem__)]
    if len(blocks) > len(set(groups.values())) or not all(np.isfinite(block).sum() > 2 for block in blocks):
        return False
    firsts, lasts = np.sort([np.nanmin(block) for block in blocks]), np.sort([np.nanmax(block) for block in blocks])
    return bool((firsts[1:] < lasts[:-1]).any())
