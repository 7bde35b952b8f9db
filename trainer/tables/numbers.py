"""Numbers and ratings, as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from edge.arrays import Floats

Cell = str | float | datetime

BLANKS = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n"}
    | {
        "missing",
        "unknown",
        "not asked",
        "skipped",
        "[not completed]",
        "0000-00-00",
        "0000-00-00 00:00:00",
        "\u2013",
        "\u2014",
    }
)
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is a little over one, or over a thousand
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_OUT_OF = re.compile(r"(.+?) ?(?:/|out of|of) ?(\d+)", re.IGNORECASE)
_LABELLED = re.compile(
    r"(\d+(?:[.,]\d+)?) ?(?:[-\u2013=:,] ?[^\W\d_]{2}\D*|\([^\W\d_]\D*\)"
    r"| (?i:(?=\D*(?:pain|none|mild|moderate|severe|worst)))[^\W\d_]\D*)"
)
_LABEL_FIRST = re.compile(r"[^\W\d_]\D*\((\d+)\)|(\d+(?:[.,]\d+)?) ?%")
_DAY_AND_MONTH = re.compile(r"(?i)\d\d?[-. ]+(jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])\.?")
_LONGEST_NUMBER = 64
_ANSWERS = dict.fromkeys(("yes", "y", "true", "checked", "ja", "oui", "si", "sí", "sim", "wahr", "vrai", "pain"), 1.0)
_ANSWERS |= dict.fromkeys(
    ("no", "n", "false", "unchecked", "nein", "non", "não", "nee", "falsch", "faux", "no pain"), 0.0
)


def tidy(text: str) -> str:
    """One spelling for wide digits, odd spaces and the typographic minus; no spreadsheet quoting."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return " ".join(text.removeprefix("'").split())


def is_blank(cell: Cell) -> bool:
    return cell.casefold() in BLANKS if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, float)
    return len(cell) <= _LONGEST_NUMBER and bool(_PLAIN.fullmatch(text := tidy(cell)) or _GROUPED.fullmatch(text))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The marks that these cells use, beyond doubt, before decimals."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and is_number(cell) and not _EITHER.fullmatch(text := tidy(cell)):
            grouped = _GROUPED.fullmatch(text)
            marks |= {".", ","} & set(text) - {grouped[1] if grouped else ""}
    return marks


def doubtful_mark(cell: Cell) -> str | None:
    """The mark in a number such as `1,234`, which the cell alone does not explain."""
    match = _EITHER.fullmatch(tidy(cell)) if isinstance(cell, str) else None
    return match[1] if match else None


def to_number(cell: Cell, thousands: bool = False) -> float:
    """NaN for a blank. `thousands` settles `1,234`. Raises ValueError for anything else than a number."""
    if isinstance(cell, float):
        return cell
    if is_blank(cell):
        return math.nan
    if not isinstance(cell, str) or not is_number(cell):
        raise ValueError("is not a number")
    text = tidy(cell)
    if (grouped := _GROUPED.fullmatch(text)) and (thousands or not _EITHER.fullmatch(text)):
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def to_rating(cell: Cell) -> tuple[float, float | None]:
    """The rating, and the top of its scale if the cell names one: `7`, `7,5`, `7/10`, `7 - severe`."""
    if isinstance(cell, datetime) or (isinstance(cell, str) and _DAY_AND_MONTH.fullmatch(cell)):
        raise ValueError("is a date; a spreadsheet turns a typed 7/10 into one")
    top = None
    if isinstance(cell, str) and not is_blank(cell) and len(cell) <= 200:
        if match := _OUT_OF.fullmatch(tidy(cell)):
            cell, top = match[1], float(match[2])
        elif match := _LABELLED.fullmatch(tidy(cell)):
            cell = match[1]
        elif match := _LABEL_FIRST.fullmatch(tidy(cell)):
            cell = match[1] or match[2]
    try:
        value = to_number(cell)
    except ValueError:
        raise ValueError("is not a rating") from None
    if math.isinf(value) or (top is not None and not 0 <= value <= top):
        raise ValueError("is off its scale")
    return value, top


def yes_or_no(cells: Iterable[Cell]) -> Floats | None:
    """1, 0 and NaN, if every filled cell is a word for yes or no."""
    answers = []
    for cell in cells:
        if (answer := math.nan if is_blank(cell) else _ANSWERS.get(str(cell).casefold())) is None:
            return None
        answers.append(answer)
    return np.array(answers)
