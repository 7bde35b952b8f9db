"""The time scales of validation, which follow the study's span.

One rule: each is its value for a long study, or a fixed share of the span if that is shorter.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge.arrays import Floats

LEAD_DAYS = 0.5  # longer than a burst of reports, or a bout of pain within a day
AGED_DAYS = 7.0
_LEAD_SHARE = 0.05  # so a study of 10 days or more has the full lead
_AGED_SHARE = 1 / 3
_STRAY_SHARE = 0.1  # of the rows at each end
_SITTING_DAYS = 0.5


@dataclass(frozen=True)
class TimeScale:
    """`span_days` is infinite where rows have no distinct times, which gives the scales of a long study."""

    span_days: float = np.inf

    @classmethod
    def of(cls, days: Floats | None) -> "TimeScale":
        """The span is taken from the central rows, so that one stray clip does not make a sitting a long study."""
        if days is None or not len(days) or not np.ptp(days):
            return cls()
        first, last = np.quantile(days, [_STRAY_SHARE, 1 - _STRAY_SHARE])
        whole, central = float(np.ptp(days)), float(last - first) / (1 - 2 * _STRAY_SHARE)
        return cls(central if 0 < central < whole / 2 else whole)

    @property
    def lead_days(self) -> float:
        """The gap around a test row, and how much older than it a forward fold's training rows are."""
        return min(LEAD_DAYS, _LEAD_SHARE * self.span_days)

    @property
    def aged_days(self) -> float:
        """The age at which a decoder is tested again, for ageing and tempering."""
        return min(AGED_DAYS, _AGED_SHARE * self.span_days)

    @property
    def one_sitting(self) -> bool:
        return self.span_days < _SITTING_DAYS


def stretched(days: Floats) -> Floats:
    """Days on a clock on which the lead is `LEAD_DAYS`, so that every memory set for a long study fits this one."""
    return days * (LEAD_DAYS / TimeScale.of(days).lead_days)


def ages(figures: Mapping[str, Any]) -> dict[str, str]:
    """The ages at which a stored validation could test the decoder, as text, by the suffix of their figures."""
    days = figures.get("ages_days") or {"_forward": LEAD_DAYS, "_7d": 7, "_30d": 30}  # fixed in earlier releases
    tested = [key for key in days if figures.get(f"balanced_accuracy{key}") is not None]
    return {key: duration_text(days[key]) for key in sorted(tested, key=days.__getitem__)}


def duration_text(days: float) -> str:
    """As in "40 seconds", "12 hours" or "7 days"."""
    units = (("days", 1), ("hours", 24), ("minutes", 1440), ("seconds", 86_400))
    name, per_day = next((unit for unit in units if days * unit[1] >= 1.5), units[-1])
    return f"{days * per_day:.0f} {name}"
