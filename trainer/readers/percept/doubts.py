"""Checks of the finished record. A counter can mislead in many ways, but each leaves one of three signs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trainer.readers.percept.clock import SLACK_S, TREND_S, USUAL_DRIFT, Clock
from trainer.readers.percept.logs import Point

_FEW = 3


class Dated(NamedTuple):
    """An entry, the number of the report that carried it, and its time by the counter, if that could be had."""

    point: Point
    report: int
    true_s: float | None


def doubts(entries: Sequence[Dated], clocks: Sequence[Clock], names: Sequence[str]) -> Iterator[str]:
    """A warning for each sign that some entries have the wrong time. `clocks` and `names` are by report."""
    if found := _anchors_apart(clocks):
        one, other, apart_s = found
        yield (
            f"{names[one]} and {names[other]} tie the counter of the implant's clock to times {apart_s:.0f} s apart, "
            "so entries between them may be that far off. Unless they are of two implants, a tablet's clock was "
            "wrong, or the counter stopped or drifted."
        )
    if reports := _unseen_leads(entries, clocks):
        yield (
            f"{len(reports)} entries, the first in {names[reports[0]]}, were dated when the implant's clock had a lead "
            "that no report shows. Their counter is believed: that is right if the clock was set, and wrong if the "
            "counter began again. Add a report from that period."
        )
    if len(pairs := list(_doubles(entries))) >= _FEW:
        one, other = sorted(pairs[0])
        yield (
            f"{len(pairs)} entries seem to be logged twice, as in {names[one]} and {names[other]}, and both count. "
            "Either they were sent again under other times of the implant's clock, with no counter to know them by, "
            "or the folder holds two implants' reports."
        )


def _anchors_apart(clocks: Sequence[Clock]) -> tuple[int, int, float] | None:
    """The successive reports that differ most on when one block's counter stood at zero, and by how much."""
    zeros = defaultdict(list)
    for report, clock in enumerate(clocks):
        for anchor in clock.anchors:
            zeros[clock.implant, anchor.tally.block].append(
                (anchor.zero_s + anchor.tally.seconds, anchor.zero_s, report)
            )
    steps = [(a[2], b[2], abs(b[1] - a[1])) for own in zeros.values() for a, b in pairwise(sorted(own))]
    return max((step for step in steps if step[2] > SLACK_S), key=lambda step: step[2], default=None)


def _unseen_leads(entries: Sequence[Dated], clocks: Sequence[Clock]) -> list[int]:
    """The report of each entry whose string is ahead of its count by more or less than any reading so far shows."""
    both = [(x.report, x.true_s, x.point.stamp.stated_s) for x in entries if x.true_s and x.point.stamp.stated_s]
    readings = [reading for clock in clocks for reading in clock.leads]
    if not both or not readings:
        return []
    reports, true_s, stated_s = np.array(both).T
    carried_s = np.array([clock.session_s for clock in clocks])[reports.astype(int)] + SLACK_S
    unseen = np.ones(len(both), bool)
    for time_s, lead_s in readings:
        is_near = np.abs(stated_s - true_s - lead_s) <= TREND_S / 2 + USUAL_DRIFT * np.abs(true_s - time_s)
        unseen &= ~is_near | (time_s > carried_s)
    return sorted(reports[unseen].astype(int).tolist())


def _doubles(entries: Sequence[Dated]) -> Iterator[tuple[int, int]]:
    """The two reports of each pair of trend points in one ten minutes, and of uncounted snapshots that are equal."""
    trends, snapshots = defaultdict(list), defaultdict(list)
    for point, report, true_s in entries:
        if point.sensing.kind == "trends":
            trends[point.sensing].append((true_s or point.time_s, report))
        elif true_s is None:
            snapshots[point.sensing, point.values.tobytes()].append(report)
    for timed in trends.values():
        close = [(a[1], b[1]) for a, b in pairwise(sorted(timed)) if a[1] != b[1] and b[0] - a[0] <= TREND_S / 2]
        # Each session can restart the ten minutes, which puts one point close to the last report's last.
        counts = Counter(map(frozenset, close))
        yield from (pair for pair in close if counts[frozenset(pair)] > 1)
    for reports in snapshots.values():
        yield from ((one, other) for one, other in pairwise(reports) if one != other)
