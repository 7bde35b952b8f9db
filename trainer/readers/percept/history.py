"""Successive reports as one record. Each report sends earlier entries again, under other time strings."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from trainer.readers.percept.clock import Clock, Timetable
from trainer.readers.percept.doubts import Dated, doubts
from trainer.readers.percept.logs import Entries, Point
from trainer.readers.percept.report import Report, local_time, side_in

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Carrier:
    name: str
    clock: Clock
    zone: tzinfo


class History:
    """Holds each valid entry once, as the earliest report that carried it has it, and no report itself."""

    def __init__(self) -> None:
        self._carriers: list[_Carrier] = []
        self._entries: dict[tuple[object, ...], tuple[Point, int]] = {}
        self._sent: dict[tuple[object, ...], float] = {}
        self.n_resent = 0
        self.copies: Counter[str] = Counter()

    def add(self, report: Report, name: str) -> None:
        entries, clock, number = Entries(report, self._sent), report.clock, len(self._carriers)
        self._carriers.append(_Carrier(name, clock, report.zone))
        self.copies += entries.copies
        self.n_resent += entries.n_resent
        sides = {sensing: side_in(sensing.channel) for sensing in {point.sensing for point in entries.points}}
        for point in entries.points:
            if not np.isfinite(point.values).all():
                continue
            when = point.stamp.tally if point.stamp.tally and not clock.fault else point.time_s
            # With the value in it, a counter that began again cannot hide a new entry.
            key = (point.sensing.kind, sides[point.sensing], when, point.values.tobytes())
            known = self._entries.get(key)
            self.n_resent += known is not None
            if known is None or clock.session_s < self._carriers[known[1]].clock.session_s:
                self._entries[key] = point, number

    def points(self) -> Iterator[tuple[datetime, Point, str]]:
        """Each entry's true time, the entry, and its report's name. Any time that is in doubt is warned of."""
        clocks = [carrier.clock for carrier in self._carriers]
        timetables = {number: Timetable(clocks[number], clocks) for number in {n for _, n in self._entries.values()}}
        uncorrected: Counter[int] = Counter()
        has_counters = any(clock.anchors for clock in clocks)
        dated = []
        for point, number in self._entries.values():
            carrier, true_s = self._carriers[number], timetables[number].true_s(point.stamp)
            if true_s is None and (point.stamp.tally or has_counters or carrier.clock.fault):
                uncorrected[number] += 1
            if time := local_time(true_s or point.time_s, carrier.zone):
                dated.append(Dated(point, number, true_s))
                yield time, point, carrier.name
        self._note(uncorrected)
        for doubt in doubts(dated, clocks, [carrier.name for carrier in self._carriers]):
            log.warning("%s", doubt)

    def _note(self, uncorrected: Counter[int]) -> None:
        leads_s = [lead_s for carrier in self._carriers if (lead_s := carrier.clock.lead_s) is not None]
        if leads_s and abs(largest_s := max(leads_s, key=abs)) >= 60:
            log.info("The implant's clock was up to %s. Its times are corrected.", lead_words(largest_s))
        if self.n_resent:
            log.info("Passed over %d trend points and snapshots that another file already holds.", self.n_resent)
        if uncorrected:
            first = self._carriers[min(uncorrected)]
            log.warning(
                "%d entries of %s%s keep the times of the implant's clock, which may be hours off: %s.",
                uncorrected.total(),
                first.name,
                f" and {len(uncorrected) - 1} other reports" * (len(uncorrected) > 1),
                first.clock.fault or "no report ties their counter to the tablet. Add a report from that period",
            )
        for side, count in self.copies.items():
            log.warning("Left out %d entries: %s", count, copy_words(side))


def lead_words(lead_s: float) -> str:
    minutes = f" ({abs(lead_s) / 60:.0f} minutes)" * (abs(lead_s) >= 120)
    return f"{abs(lead_s):.0f} s{minutes} {'behind' if lead_s < 0 else 'ahead of'} the tablet's"


def copy_words(side: str) -> str:
    own, other = ("left", "right") if side == "LEFT" else ("right", "left")
    return f"the {own} log is a copy of the {other}, to which that side was ganged. The {own} lead was not sensed."
