"""What the visits say of the implant itself: its programs over time, and its contacts' impedance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from trainer.readers.percept._survey import bipolar_tests, contact_of, survey_of
from trainer.readers.percept.clock import stamp_of
from trainer.readers.percept.groups import SIDES, Programming
from trainer.readers.percept.report import Report, inner, local_time, positive, records
from trainer.readers.stimulation import Course, Setting


class Impedance(NamedTuple):
    """One visit's bipolar test of two levels of a lead. A level of three segments gives a value for each."""

    time_s: float
    side: str
    levels: tuple[int, int]
    ohms: tuple[float, ...]


class _Visit(NamedTuple):
    time_s: float
    steps: list[tuple[float, Setting]]  # all that its report tells, ending with what the visit left
    rates_hz: frozenset[float]
    local_time: datetime | None
    survey: list[dict[str, Any]]


@dataclass
class Visits:
    """Times are Unix seconds."""

    impedances: list[Impedance] = field(default_factory=list)
    _visits: list[_Visit] = field(default_factory=list)

    def add(self, report: Report) -> None:
        programming = Programming(report)
        time_s = report.seconds(stamp_of(report.document, "SessionDate")) or -math.inf
        steps = [(at_s, _setting(programming, at_s + 1)) for at_s in programming._changes_s() if at_s < time_s]
        steps.append((time_s, _setting(programming, math.inf)))
        self._visits.append(
            _Visit(time_s, steps, _rates_hz(report), local_time(time_s, report.zone), survey_of(report))
        )
        self._visits.sort(key=lambda visit: visit.time_s)
        self.impedances = sorted({*self.impedances, *_impedances(report, time_s)})

    @property
    def local_times(self) -> list[datetime]:
        """Of each visit that states its time."""
        return [visit.local_time for visit in self._visits if visit.local_time]

    @property
    def survey(self) -> list[dict[str, Any]]:
        """From the last visit that made one."""
        return next((visit.survey for visit in reversed(self._visits) if visit.survey), [])

    @property
    def course(self) -> Course:
        """The programmed settings. Each stretch is told by the visit that ended it, and the last by the last."""
        timed, since_s = [], -math.inf
        for visit in self._visits:
            until_s = math.inf if visit is self._visits[-1] else visit.time_s
            timed += [(since_s, setting) for onset_s, setting in visit.steps if onset_s <= since_s][-1:]
            timed += [step for step in visit.steps if since_s < step[0] < until_s]
            since_s = until_s
        return Course.of(timed)

    @property
    def now(self) -> Setting:
        """The active group, as the last visit left it."""
        return self._visits[-1].steps[-1][1] if self._visits else ()

    @property
    def rates_hz(self) -> tuple[float, ...]:
        """The active group's stimulation rates at the last visit that states any, or else those of its other groups."""
        for visit in reversed(self._visits):
            if rates_hz := {lead.rate_hz for lead in visit.steps[-1][1] if lead.rate_hz} or visit.rates_hz:
                return tuple(sorted(rates_hz))
        return ()

    def of_pair(self, side: str, levels: tuple[int, ...]) -> list[Impedance]:
        return [each for each in self.impedances if (each.side, each.levels) == (side, levels)]


def level_of(contact: str) -> int | None:
    """A contact's level on its lead, from 0 at the tip: 1 for `ElectrodeDef.SenSight_1a`, `1b` or `9`."""
    found = contact_of(contact)
    return int(found[0]) if found else None


def _setting(programming: Programming, time_s: float) -> Setting:
    leads = [lead for side in SIDES if (lead := programming.at(time_s, side)[1])]
    return tuple(lead._switched_off() if programming.is_off(time_s) else lead for lead in leads)


def _rates_hz(report: Report) -> frozenset[float]:
    ends = inner(report.document, "Groups")
    found = set()
    for group in records(ends.get("Final")) or records(ends.get("Initial")):
        settings = inner(group, "ProgramSettings")
        programs = [inner(settings, f"{side.title()}Hemisphere").get("Programs") for side in SIDES]
        found |= {positive(x.get("RateInHertz")) for x in records([settings, settings.get("SensingChannel"), programs])}
    return frozenset(filter(None, found))


def _impedances(report: Report, time_s: float) -> Iterator[Impedance]:
    pairs: dict[tuple[str, tuple[int, int]], list[float]] = {}
    for side, one, other, ohms in bipolar_tests(report):
        if one[0] != other[0]:
            pairs.setdefault((side, (int(one[0]), int(other[0]))), []).append(ohms)
    return (Impedance(time_s, side, levels, tuple(ohms)) for (side, levels), ohms in pairs.items())
