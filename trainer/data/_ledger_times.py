"""The times that a ledger gives as text."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from edge.arrays import Floats
from trainer.data._period import DAY_ZERO
from trainer.data.clock import to_seconds
from trainer.data.dataset import Entry


def ledger_days(entries: Sequence[Entry]) -> Floats:
    """Days since 1970 on the clock that `Dataset.days` counts on; NaN where an entry has no time."""
    return to_seconds([_time(entry.time) if entry.time else None for entry in entries]) / 86_400


def _time(text: str) -> datetime:
    if text.startswith("day "):
        return DAY_ZERO + timedelta(days=float(text.removeprefix("day ")))
    return datetime.fromisoformat(text)
