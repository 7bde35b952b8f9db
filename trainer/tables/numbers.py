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
    | {"missing", "unknown", "not asked", "skipped", "[not completed]", "\u2013", "\u2014"}
)
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is a little over one, or over a thousand
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_OUT_OF = re.compile(r"(.+?) ?(?:/|out of|of) ?(\d+)", re.IGNORECASE)
_LABELLED = re.compile(
    r"(\d+(?:[.,]\d+)?) ?(?:[-\u2013=:,] ?[^\W\d_]{2}\D*|\([^\W\d_]\D*\)"
    r"| (?i:(?=\D*(?:pain|none|mild|moderate|severe|worst)))[^\W\d_]\D*)"
)
_DAY_AND_MONTH = re.compile(r"(?i)\d\d?[-. ]+(jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])\.?")
_LONGEST_NUMBER = 64
_MISSING_CODES = (-9999, -999, -99, -98, -88, -77, -9, -8, -7, -1, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9999)
_ANSWERS = dict.fromkeys(("yes", "y", "true", "checked", "ja", "oui", "si", "sí", "wahr", "vrai", "pain"), 1.0)
_ANSWERS |= dict.fromkeys(("no", "n", "false", "unchecked", "nein", "non", "falsch", "faux", "no pain"), 0.0)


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


def _are_codes(outside: Floats, inside: Floats, top: int) -> bool:
    """Whether the values beyond a scale say "no answer". They may fill any share of a column."""
    n_levels = len(np.unique(inside))
    if np.isin(outside, _MISSING_CODES).all():
        is_centred = (outside == -1).all() and inside.max(initial=0) <= 1  # worse, same, better
        return n_levels >= 5 or (len(inside) >= len(outside) / 2 and not is_centred)
    far = (outside >= 5 * top) & (outside == np.round(outside))
    return bool(far.all() and len(np.unique(outside)) == 1 and n_levels >= 2 and len(inside) >= max(len(outside), 10))


def off_scale(ratings: Floats, name: str) -> tuple[int, int] | None:
    """A stray such as 77 or -99 among ratings that otherwise fit 0-10 or 0-100: its position, and that top."""
    given = np.isfinite(ratings)
    is_nrs = re.fullmatch(r"(pain)?nrs(score|pain)?", re.sub(r"[\W_\d]", "", name.casefold()))
    if set(ratings[given]) == {0, 1, 9} and not is_nrs:
        return int(np.argmax(ratings == 9)), 1
    for top in (10, 100):
        outside = given & ((ratings < 0) | (ratings > top))
        if _are_codes(ratings[outside], ratings[given & ~outside], top):
            return (int(np.argmax(outside)), top) if outside.any() else None
        if given.sum() >= 10 and outside.sum() <= max(1, given.sum() // 20):
            # An unnamed scale may run a little past 10 (a questionnaire's sum), so only a leap counts there.
            leap = (ratings < 0) | (ratings > (top if is_nrs else 2 * top))
            strays = np.flatnonzero(leap & (ratings == np.round(ratings)))
            return (int(strays[0]), top) if len(strays) else None
    return None
