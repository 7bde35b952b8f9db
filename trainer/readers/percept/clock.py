"""The implant's time, put on the tablet's clock.

Only a session's start and end are stamped by the tablet. Every other time string is on the implant's clock, which
drifts by hours and differs each time that an entry is sent again. Beside each string stands a count of seconds within
a numbered block. The count is sound, and a session ties its block to the tablet (shirvalkarlab/BRAVO_pain).
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

TREND_S = 600  # a trend point is counted at the end of its ten minutes, and dated at their start
SLACK_S = 600  # the tablet stamps a session up to five minutes away from its reading of the counter
DAY_S = 86_400

USUAL_DRIFT = 1e-3  # over three times what one implant showed

_FASTEST_DRIFT = 0.01


class Count(NamedTuple):
    block: int
    seconds: float


class Stamp(NamedTuple):
    """An entry's time as its string states it, in Unix seconds, and as counted. Either may be absent."""

    stated_s: float | None
    tally: Count | None


class Anchor(NamedTuple):
    """One reading of the counter, the true time at which it stood at zero, and the lead of the implant's clock."""

    tally: Count
    zero_s: float
    lead_s: float | None


def unix_s(text: Any) -> float | None:
    """None for a date that is missing, or was blanked when the report was anonymised."""
    try:
        time = datetime.fromisoformat(text)
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    except (TypeError, ValueError, OverflowError):
        return None


def stamp_of(entry: Any, key: str, counted_after_s: float = 0) -> Stamp:
    if not isinstance(entry, dict):
        return Stamp(None, None)
    try:
        count = Count(int(entry[f"{key}BlockId"]), float(entry[f"{key}OffsetInSeconds"]) - counted_after_s)
    except (KeyError, TypeError, ValueError, OverflowError):
        return Stamp(unix_s(entry.get(key)), None)
    return Stamp(unix_s(entry.get(key)), count if abs(count.seconds) < 2**32 else None)


def _anchor(tablet_text: Any, reading: Stamp) -> Anchor | None:
    if (tablet_s := unix_s(tablet_text)) is None or reading.tally is None:
        return None
    lead_s = None if reading.stated_s is None else reading.stated_s - tablet_s
    return Anchor(reading.tally, tablet_s - reading.tally.seconds, lead_s)


def _in_step(one: Stamp, other: Stamp) -> bool:
    """Whether the count advances from one to the other as the string does."""
    if one.stated_s is None or other.stated_s is None or not one.tally or not other.tally:
        return False
    stated_s, counted_s = other.stated_s - one.stated_s, other.tally.seconds - one.tally.seconds
    return one.tally.block == other.tally.block and abs(stated_s - counted_s) <= 60 + _FASTEST_DRIFT * abs(stated_s)


def _keep_step(stamps: Sequence[Stamp]) -> bool:
    """Setting the clock, or a new block, upsets only one step, so most must agree."""
    steps = [_in_step(*pair) for pair in pairwise(each for each in stamps if each.stated_s is not None and each.tally)]
    return steps.count(False) < 3 or 2 * steps.count(False) <= len(steps)


@dataclass(frozen=True)
class Clock:
    """One report's anchors, the latest last. `fault` says why its counters cannot be used.

    `implant` tells two implants' reports apart. It is a hash of the serial number, and is never written or shown.
    `leads` holds the time and lead of each reading of the clock, which a session may set between its two.
    """

    anchors: tuple[Anchor, ...] = ()
    fault: str | None = None
    implant: str = field(default="", repr=False)
    leads: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, document: dict[str, Any], entries: Sequence[Stamp]) -> Self:
        device = document.get("DeviceInformation")
        initial, final = (device.get(end) if isinstance(device, dict) else None for end in ("Initial", "Final"))
        serials = [each.get("NeurostimulatorSerialNumber") for each in (final, initial) if isinstance(each, dict)]
        implant = hashlib.sha256(repr(serials[:1]).encode()).hexdigest()
        start, end = stamp_of(initial, "DeviceDateTime"), stamp_of(final, "DeviceDateTime")
        first, last = _anchor(document.get("SessionDate"), start), _anchor(document.get("SessionEndDate"), end)
        leads = tuple((x.zero_s + x.tally.seconds, x.lead_s) for x in (first, last) if x and x.lead_s is not None)
        if first and last and first.tally.block == last.tally.block:
            if abs(first.zero_s - last.zero_s) <= SLACK_S:
                first = None  # the end is stamped more exactly
            elif _in_step(start, end):
                last = None  # the tablet was closed long after it last read the implant
            else:
                return cls((), "its counter and the tablet disagree about the session's length", implant)
        if not _keep_step(entries):
            return cls((), "its counters do not keep step with its times", implant)
        if first or last:
            return cls(tuple(filter(None, (first, last))), None, implant, leads)
        if any(stamp.tally for stamp in entries):
            return cls((), "it has no reading of the counter with a date from the tablet", implant)
        tablet_s = unix_s(document.get("SessionDate"))
        if start.stated_s and tablet_s and abs(lead_s := start.stated_s - tablet_s) > SLACK_S:
            return cls((), f"it has no counters, and that clock was {lead_s:+.0f} s from the tablet's", implant)
        return cls((), None, implant)

    @property
    def lead_s(self) -> float | None:
        """How far the implant's clock was ahead of the tablet's."""
        return self.anchors[-1].lead_s if self.anchors else None

    @property
    def session_s(self) -> float:
        return self.anchors[-1].zero_s + self.anchors[-1].tally.seconds if self.anchors else math.inf


class Timetable:
    """Turns one report's counts into true time, between its own anchors and those of the implant's other reports."""

    def __init__(self, clock: Clock, others: Iterable[Clock] = ()) -> None:
        self._clock = clock
        own = {anchor.tally.block: anchor for anchor in clock.anchors}
        blocks: dict[int, set[Anchor]] = {}
        for other in (clock, *others) if own else ():
            for anchor in other.anchors if other.implant == clock.implant else ():
                # A block's number can come again, and a tablet can be wrong, so a report trusts its own anchor first.
                if _agree(anchor, own.get(anchor.tally.block, anchor)):
                    blocks.setdefault(anchor.tally.block, set()).add(anchor)
        self._blocks = {
            block: np.array(sorted((each.tally.seconds, each.zero_s) for each in anchors)).T.copy()
            for block, anchors in blocks.items()
        }
        leads_s = [each.lead_s or 0 for anchors in blocks.values() for each in anchors]
        self._least_lead_s, self._most_lead_s = min([0, *leads_s]) - DAY_S, max([0, *leads_s]) + DAY_S

    def true_s(self, stamp: Stamp) -> float | None:
        """None if no report anchors the entry's block, or its count lies after the session or far from its string."""
        if stamp.tally is None or (known := self._blocks.get(stamp.tally.block)) is None:
            return None
        zero_s = known[1, 0] if known.shape[1] == 1 else np.interp(stamp.tally.seconds, known[0], known[1])
        true_s = round(stamp.tally.seconds + float(zero_s))
        if stamp.stated_s is None:
            return true_s if true_s <= self._clock.session_s + DAY_S else None
        plausible = self._least_lead_s <= stamp.stated_s - true_s <= self._most_lead_s
        # A count holds whole seconds, and only the string has the fraction.
        return true_s + stamp.stated_s % 1 if plausible and true_s <= self._clock.session_s + DAY_S else None


def _agree(one: Anchor, other: Anchor) -> bool:
    """Whether two anchors of a block can be readings of one counter against a right clock."""
    return abs(one.zero_s - other.zero_s) <= SLACK_S + USUAL_DRIFT * abs(one.tally.seconds - other.tally.seconds)
