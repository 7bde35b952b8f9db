"""Codes that stand for "no answer", such as 99, -999 or REDCap's UNK, and ratings that are off their scale."""

import re

import numpy as np

from edge.arrays import Bools, Floats
from trainer.tables.numbers import Cell

_REDCAP = "NI|INV|UNK|NASK|ASKU|NAVU?|MSK|NA|NP|OTH"
_NO_ANSWER = re.compile(
    rf"{_REDCAP}|\D+ \(({_REDCAP})\)|\.[a-z]|(?i:(i )?prefer not to \w+|(don'?t|do not) know|refused|declined"
    r"|no (answer|response)|not (answered|applicable|available|done))"
)
_CODE = re.compile(r"-[1789]|-?(([5-9])\2+|9+[1-9]|88+\d|9+\.9+|0\.99|255)")
_LONG_CODES = (-99_999, -9999, -999.9, -999, -99.9, -99, -98, -97, -96, -95, -88, -77, 99, 888, 999, 9999, 99_999)
_STATED_SCALE = re.compile(r"(?<![\w.-])[01] ?(?:-|\u2013|to|bis) ?(100?)(?![\w.])")
_MOST_CODES = 5


def says_no_answer(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) < 60 and bool(_NO_ANSWER.fullmatch(cell))


def far_codes(values: Floats) -> Bools:
    """Among measurements, a usual code counts as one only if it lies five times their range away from the rest."""
    coded = np.isin(values, _LONG_CODES)
    rest = values[~coded & np.isfinite(values)]
    if not coded.any() or len(rest) < 5 or not (reach := 5 * np.ptp(rest)):
        return np.zeros(len(values), dtype=bool)
    return coded & ((values < rest.min() - reach) | (values > rest.max() + reach))


def _are_codes(outside: Floats, inside: Floats, top: int) -> bool:
    """Whether the values beyond a scale say "no answer". They may fill most of a column."""
    n_levels, distinct = len(np.unique(inside)), np.unique(outside)
    if len(distinct) <= _MOST_CODES and all(_CODE.fullmatch(f"{value:g}") for value in distinct):
        is_centred = (outside == -1).all() and inside.max(initial=0) <= 1  # worse, same, better
        return n_levels >= 5 or (len(inside) >= len(outside) / 4 and not is_centred)
    far = (np.abs(outside) >= max(50, 2 * top)) & (outside == np.round(outside))
    return bool(far.all() and len(distinct) == 1 and n_levels >= 2 and len(inside) >= max(len(outside), 10))


def off_scale(ratings: Floats, name: str, question: str = "") -> tuple[int, int] | None:
    """A stray such as 77 or -99 among ratings that otherwise fit 0-10 or 0-100: its position, and that top."""
    given = np.isfinite(ratings)
    is_nrs = re.fullmatch(r"(pain)?nrs(score|pain)?", re.sub(r"[\W_\d]", "", name.casefold()))
    stated = _STATED_SCALE.search(f"{name} {question}")
    named_top = int(stated[1]) if stated else 10 if is_nrs else None
    if named_top and 0 < (ratings > named_top).sum() <= given.sum() / 3:
        return int(np.argmax(ratings > named_top)), named_top
    if set(ratings[given]) == {0, 1, 9} and not (is_nrs or stated):
        return int(np.argmax(ratings == 9)), 1
    for top in (100,) if stated and stated[1] == "100" else (10, 100):
        outside = given & ((ratings < 0) | (ratings > top))
        if _are_codes(ratings[outside], ratings[given & ~outside], top):
            return (int(np.argmax(outside)), top) if outside.any() else None
        if given.sum() >= 10 and outside.sum() <= max(1, given.sum() // 20):
            # An unnamed scale may run a little past 10 (a questionnaire's sum), so only a leap counts there.
            leap = (ratings < 0) | (ratings > 2 * top)
            strays = np.flatnonzero(leap & (ratings == np.round(ratings)))
            return (int(strays[0]), top) if len(strays) else None
    return None
