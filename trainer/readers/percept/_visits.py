"""What the visits say of the implant itself: its programs over time, and its contacts' impedance."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from trainer.readers.percept.clock import stamp_of
from trainer.readers.percept.groups import SIDES, Programming
from trainer.readers.percept.report import Report, inner, positive, records, side_in
from trainer.readers.stimulation import Course, Setting

_CONTACTS_A_LEAD = 8  # the second lead's contacts may count from 8
_OUT_OF_RANGE_OHM = {"HIGH": math.inf, "LOW": 0.0}  # the tablet writes a word beyond what it can measure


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
        self._visits.append(_Visit(time_s, steps, _rates_hz(report)))
        self._visits.sort(key=lambda visit: visit.time_s)
        self.impedances = sorted({*self.impedances, *_impedances(report, time_s)})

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
    found = re.search(r"(\d{1,2})[a-cA-C]?$", contact)
    return int(found[1]) % _CONTACTS_A_LEAD if found else None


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
    """From the session's last test."""
    for test in records(report.document.get("Impedance"))[-1:]:
        for hemisphere in records(test.get("Hemisphere")):
            side = (side_in(hemisphere.get("Hemisphere")) or "").lower()
            pairs: dict[tuple[int, int], list[float]] = {}
            for entry in records(inner(hemisphere, "SessionImpedance").get("Bipolar")):
                one, other = (level_of(str(entry.get(key))) for key in ("Electrode1", "Electrode2"))
                stated = entry.get("ResultValue")
                ohms = positive(stated) or _OUT_OF_RANGE_OHM.get(str(stated).upper())
                if one is not None and other is not None and one != other and ohms is not None:
                    pairs.setdefault((min(one, other), max(one, other)), []).append(ohms)
            yield from (Impedance(time_s, side, levels, tuple(ohms)) for levels, ohms in pairs.items())
