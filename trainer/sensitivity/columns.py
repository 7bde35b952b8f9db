"""The columns of a table of subjects that are not EEG: targets, covariates and the split."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from edge.arrays import Floats
from edge.errors import InputError, first_problem
from trainer.data.columns import listed, matching_rows
from trainer.data.options import DataOptions
from trainer.sensitivity.options import SubjectOptions
from trainer.tables import Table, read_table
from trainer.tables.numbers import is_blank, is_number, to_number
from trainer.tables.table import name_key

MAX_SUBJECTS = 2000
_SENSITIVE = re.compile(r"high(ly)?(sensitiv(e|ity))?|sensitive|yes|true")
_ID = re.compile(r"(sub(j|ject)?|participant|patient|record)(id)?|id")
_SUMMARY = re.compile(r"(mean|average|median|total|sum|stdev):?")
_SIDES = {"train": 0.0, "training": 0.0, "test": 1.0, "testing": 1.0, "holdout": 1.0, "validation": 1.0}


def table_options(options: SubjectOptions) -> DataOptions:
    """The options that every table shares, checked by the rules of `DataOptions`."""
    try:
        return DataOptions(**{name: getattr(options, name) for name in ("where", "features", "sheet", "encoding")})
    except ValidationError as error:
        key, reason = first_problem(error)
        raise InputError(f"--{key}: {reason}.") from None


def read_subjects(path: Path | Table, options: DataOptions) -> Table:
    table = path if isinstance(path, Table) else read_table(path, encoding=options.encoding, sheet=options.sheet)
    if options.where:
        table = table.take(np.flatnonzero(matching_rows(table, options.where)).tolist())
    if not 0 < len(table) <= MAX_SUBJECTS:
        raise InputError(
            f"{table.path} gives {len(table)} subjects; the limits are 1 and {MAX_SUBJECTS}. Check --where."
        )
    return table


def refuse_repeated_subjects(table: Table) -> None:
    """One person on both sides of a fold would flatter every figure, and so would a spreadsheet's row of means."""
    for name in (name for name in table.names if _ID.fullmatch(name_key(name))):
        first: dict[str, int] = {}
        for row, text in zip(table.rows, table.text(name), strict=True):
            if _SUMMARY.fullmatch(name_key(text)):
                raise InputError(f"{table.path}, row {row}: '{text}' is a summary and no subject. Delete the row.")
            if not is_blank(text) and first.setdefault(text, row) != row:
                raise InputError(
                    f"{table.path}, rows {first[text]} and {row}: column '{name}' names one subject twice. "
                    "Give each subject one row, or choose a visit with --where."
                )


def numbers(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    if (huge := np.flatnonzero(np.abs(values) > 1e15)).size:
        raise table.error(name, int(huge[0]), "is too large to be a measurement. Correct it, or empty the cell.")
    return values


def _labels(table: Table, name: str) -> list[str | None]:
    """Cells in a form that ignores case and the spelling of numbers; None for blanks."""
    return [None if is_blank(text) else _label(text) for text in table.text(name)]


def _label(text: str) -> str:
    return f"{to_number(text):.15g}" if is_number(text) else name_key(text)


def levels_of(table: Table, name: str) -> tuple[str, ...]:
    return tuple(sorted({label for label in _labels(table, name) if label is not None}))


def _equals(table: Table, name: str, value: str) -> Floats:
    return np.array([np.nan if label is None else label == _label(value) for label in _labels(table, name)], float)


def target_columns(table: Table, options: SubjectOptions) -> dict[str, Floats]:
    """Each column of `--target`. Classes in words become 1 for sensitive and 0 for the other."""
    target = options.target or ""
    names = [target] if table.find(target) else [name.strip() for name in target.split(",") if name.strip()]
    return {table.require(name): _target(table, name, options) for name in names}


def _target(table: Table, name: str, options: SubjectOptions) -> Floats:
    levels = levels_of(table, name)
    in_words = not any(re.match(r"[-+.]?\d", level) for level in levels)
    if levels and not in_words and options.sensitive is None:
        return _ratings(table, name)
    if len(levels) != 2:
        raise InputError(
            f"{table.path}: column '{name}' holds {len(levels)} different values ({listed(levels, 6)}). "
            "Give --target a column of numbers, or of two classes."
        )
    found = [level for level in levels if _SENSITIVE.fullmatch(level)]
    if options.sensitive is not None:
        found = [level for level in levels if level == _label(options.sensitive)]
    if len(found) != 1:
        raise InputError(f"{table.path}: column '{name}' holds {' and '.join(levels)}. Name one with --sensitive.")
    if options.lower_is_sensitive and options.sensitive is not None:
        raise InputError("--sensitive already says which class is sensitive. Leave out --lower-is-sensitive.")
    return _equals(table, name, found[0])


def _ratings(table: Table, name: str) -> Floats:
    """Targets come on any scale, so only a lone code for `missing`, such as -99 or 999, can be told from a value."""
    values = numbers(table, name) if all(map(_is_plain, table.text(name))) else table.ratings(name)
    coded = np.isin(values, (-9999, -999, -99, -9, 99, 999, 9999))
    rest = values[~coded & ~np.isnan(values)]
    if len(rest) >= 5:
        far = coded & (np.abs(values - np.median(rest)) > 3 * np.ptp(rest))
        if (strays := np.flatnonzero(far | (coded & (values < 0) & (rest.min() >= 0)))).size:
            raise table.error(name, int(strays[0]), "looks like a code for a missing value. Empty the cell.")
    return values


def _is_plain(text: str) -> bool:
    return is_blank(text) or is_number(text)


def _parse(table: Table, term: str) -> tuple[str, str, str]:
    """A covariate's column, operator and other side. The last two are empty for a plain column."""
    if not table.find(term) and (match := re.fullmatch(r"(.+?)\s*([<>]=?|=)\s*(.+)", term)):
        return table.require(match[1]), match[2], match[3]
    return table.require(term), "", ""


def source_columns(table: Table, terms: Sequence[str]) -> list[str]:
    parsed = [_parse(table, term) for term in terms]
    others = [table.require(other) for _, sign, other in parsed if sign not in ("", "=") and not is_number(other)]
    return [name for name, _, _ in parsed] + others


def covariate_levels(table: Table, terms: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """What each column behind a `COL=VALUE` holds."""
    levels = {}
    for name, sign, value in (_parse(table, term) for term in terms):
        if sign == "=":
            levels[name] = levels_of(table, name)
            if _label(value) not in levels[name] or len(levels[name]) > 10:
                raise InputError(
                    f"{table.path}: {name}={value} needs a column of up to 10 groups, with '{value}' among them. "
                    f"It holds: {listed(levels[name], 12)}."
                )
    return levels


def refuse_new_levels(table: Table, levels: Mapping[str, Sequence[str]]) -> None:
    """`female` where training saw `F` would silently count as not `F`."""
    for name, known in levels.items():
        for position, label in enumerate(_labels(table, name)):
            if label is not None and label not in known:
                raise table.error(name, position, f"was not seen in training. Use one of: {', '.join(known)}.")


def covariate(table: Table, term: str, blank_is_false: bool) -> Floats:
    """A column of numbers, or 1 and 0 for a condition. NaN where a cell is blank."""
    name, sign, other = _parse(table, term)
    values = _evaluate(table, name, sign, other)
    return np.nan_to_num(values) if sign and blank_is_false else values


def _evaluate(table: Table, name: str, sign: str, other: str) -> Floats:
    if sign == "=":
        return _equals(table, name, other)
    if not table.is_numeric(name) and (levels := levels_of(table, name)):
        raise InputError(f"{table.path}: column '{name}' holds text. Write it as a condition: {name}={levels[0]}")
    left = numbers(table, name)
    if not sign:
        return left
    right = to_number(other) if is_number(other) else numbers(table, other)
    compare = {">": np.greater, "<": np.less, ">=": np.greater_equal, "<=": np.less_equal}[sign]
    return np.where(np.isnan(left + right), np.nan, compare(left, right))


def split_sides(table: Table, name: str) -> Floats:
    """1 for test, 0 for train, NaN for neither."""
    labels = _labels(table, name)
    for position, label in enumerate(labels):
        if label is not None and label not in _SIDES:
            raise table.error(name, position, "is no side of a split. Write train or test, or leave the cell empty.")
    if {"validation", "test"} <= set(labels):
        raise InputError(f"{table.path}: column '{name}' has both validation and test. Drop one with --where.")
    return np.array([_SIDES.get(label or "", np.nan) for label in labels])
