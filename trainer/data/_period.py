"""`--since` and `--until`: the stretch of a study that is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError

DAY_ZERO = datetime(2001, 1, 1)  # study days are counted from here, so that they sort and pair as times do
BEFORE = "before --since"
AFTER = "after --until"

_STUDY_DAY = re.compile(r"(?i)(?:day ?)?(-?\d{1,5}(?:\.\d+)?)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Limit:
    """A moment, or a whole day if none was given within it. `study_day` stands in for a date if there is none."""

    moment: datetime | None
    study_day: float | None
    whole_day: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """Only ISO dates are taken: one value cannot settle the order of day and month."""
        text = text.strip()
        if found := _STUDY_DAY.fullmatch(text):
            return cls(None, float(found[1]), "." not in text)
        try:
            if _DATE.fullmatch(text):
                return cls(datetime.combine(date.fromisoformat(text), time()), None, True)
            if _DATE.match(text):
                return cls(datetime.fromisoformat(text), None, False)
        except ValueError:
            pass
        raise ValueError("write a date or a time such as 2025-03-31 or 2025-03-31T14:00, or a study day such as 30")

    def _seconds_past(self, times: Sequence[datetime | None]) -> Floats:
        """Where the limit or a time names no zone, they are compared as the clock showed them."""
        moment = self.moment or DAY_ZERO + timedelta(days=self.study_day or 0)

        def past(each: datetime) -> float:
            if each.tzinfo and moment.tzinfo:
                return (each.astimezone(UTC) - moment).total_seconds()
            return (each.replace(tzinfo=None) - moment.replace(tzinfo=None)).total_seconds()

        return np.array([past(each) if each else np.nan for each in times], dtype=float)

    def before(self, times: Sequence[datetime | None]) -> Bools:
        return self._seconds_past(times) < 0

    def after(self, times: Sequence[datetime | None]) -> Bools:
        past_s = self._seconds_past(times)
        return past_s >= 86_400 if self.whole_day else past_s > 0


def outside(
    times: Sequence[datetime | None], since: str | None, until: str | None, dated: bool = True
) -> dict[int, str]:
    """The positions of the times that lie outside the period, each with its reason. Both ends belong to it.

    Times are on the patient's clock. `dated` is False if they only count study days.
    """
    reasons: dict[int, str] = {}
    for text, reason, beyond in ((since, BEFORE, Limit.before), (until, AFTER, Limit.after)):
        if text is None:
            continue
        limit = Limit.parse(text)
        if dated != (limit.moment is not None):
            remedy = (
                "have dates. Give a date such as 2025-03-31" if dated else "count study days. Give a day such as 30"
            )
            raise InputError(f"{reason.split()[1]} {text} does not fit these rows, which {remedy}.")
        reasons |= dict.fromkeys(np.flatnonzero(beyond(limit, times)).tolist(), reason)
    return reasons
