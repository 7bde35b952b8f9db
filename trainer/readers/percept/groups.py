"""Which group of settings was active at any time, and what it sensed and delivered."""

import math
import re
from bisect import bisect_left, bisect_right
from typing import Any

from trainer.readers.percept.clock import SLACK_S, stamp_of
from trainer.readers.percept.report import Report, Section, inner, positive, records, side_in
from trainer.readers.stimulation import Lead

SIDES = ("LEFT", "RIGHT")


def milliamps(value: Any) -> float | None:
    return 0.0 if value == 0 else positive(value)


def contacts_of(program: Section) -> str:
    """Such as `1a-1b-1c-C+`: cathodes, then anodes. C is the case."""
    found = []
    for electrode in records(program.get("ElectrodeState")):
        name = str(electrode.get("Electrode")).replace(".", "_").rpartition("_")[2].replace("Case", "C")
        state = str(electrode.get("ElectrodeStateResult"))
        if sign := "-" * state.endswith("Negative") or "+" * state.endswith("Positive"):
            found.append((sign == "+", name[:8] + sign))
    return "".join(text for _, text in sorted(found))


def ganged_to(channel: Section, side: str) -> str | None:
    """The other side, if this one only follows it. Its log is then a copy of that side's."""
    source = side_in(channel.get("GangedToHemisphere"))
    return source if source != side else None


def _active_id(groups: list[Section]) -> str:
    return next((str(group.get("GroupId") or "") for group in groups if group.get("ActiveGroup")), "")


def _believed(switches: list[tuple[float, str, str]], seen: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """From when each group was active. The event log can invent a switch, so what a visit saw overrules it.

    `switches` holds time, old group and new group; `seen` holds each visit's time and active group.
    """
    active: list[tuple[float, str]] = []
    since_s = -math.inf
    in_visit: list[tuple[float, str, str]] = []
    for until_s, found in [*seen, (math.inf, "")]:
        between, in_visit = in_visit + [switch for switch in switches if since_s < switch[0] <= until_s], []
        while found and between and between[-1][2] != found:
            time_s, old, new = between.pop()
            if until_s - time_s <= SLACK_S:  # made during the visit, whose start the tablet stamps loosely
                in_visit.insert(0, (until_s, old, new))
        if not active:
            active.append((since_s, between[0][1] if between else found))
        elif found and not between:  # only the visit before can have changed it unlogged
            active.append((since_s, found))
        active += [(time_s, new) for time_s, _, new in between]
        active.append((until_s, found))
        since_s = until_s
    return active


class Programming:
    """Times are Unix seconds, as `Report.seconds` gives them."""

    def __init__(self, report: Report) -> None:
        document = report.document
        initial, final = (records(inner(document, "Groups").get(end)) for end in ("Initial", "Final"))
        # Each visit's entry shows the groups as the visit found them, so it describes the time before it.
        visits = [(each, records(each.get("Groups"))) for each in records(document.get("GroupHistory"))]
        dated = {
            time_s: groups
            for entry, groups in (*visits, (document, initial))
            if groups and (time_s := report.seconds(stamp_of(entry, "SessionDate")))
        }
        self._visits = sorted(dated)
        self._groups = [*(dated[time_s] for time_s in self._visits), final or initial]
        events = [
            (time_s, event)
            for event in records(inner(document, "DiagnosticData").get("EventLogs"))
            if (time_s := report.seconds(stamp_of(event, "DateTime")))
        ]
        events.sort(key=lambda timed: timed[0])
        switches = [(t, str(e.get("OldGroupId") or ""), str(e["NewGroupId"])) for t, e in events if "NewGroupId" in e]
        self._active = _believed(switches, [(time_s, _active_id(dated[time_s])) for time_s in self._visits])
        self._onsets = [time_s for time_s, _ in self._active]
        self._therapy = [(t, str(e["TherapyStatus"]).endswith("OFF")) for t, e in events if "TherapyStatus" in e]
        self._found: dict[tuple[int, str, str], tuple[Section, Lead | None]] = {}

    def _changes_s(self) -> list[float]:
        """Every time at which the settings may have changed, after minus infinity."""
        return sorted({-math.inf, *self._visits, *self._onsets, *(time_s for time_s, _ in self._therapy)})

    def at(self, time_s: float, side: str, group_id: Any = None) -> tuple[Section, Lead | None]:
        """The side's sensing channel, and what it was programmed to deliver, which the patient may have changed.

        The channel also holds its group's `GroupSettings`.
        """
        active = self._active[bisect_right(self._onsets, time_s) - 1][1]
        key = (bisect_left(self._visits, time_s), side, str(group_id or active))
        if key not in self._found:
            self._found[key] = self._find(*key)
        return self._found[key]

    def is_off(self, time_s: float) -> bool:
        """Whether the event log has therapy switched off."""
        position = bisect_right(self._therapy, (time_s, True))
        return position > 0 and self._therapy[position - 1][1]

    def _find(self, visit: int, side: str, group_id: str) -> tuple[Section, Lead | None]:
        """The active group's, or else the sensing channel of the only group that has one."""
        channels, lead = [], None
        for group in self._groups[visit]:
            active = group.get("GroupId") == group_id if group_id else bool(group.get("ActiveGroup"))
            settings = inner(group, "ProgramSettings")
            own = [c for c in records(settings.get("SensingChannel")) if side_in(c.get("HemisphereLocation")) == side]
            channels += [(active, channel, group) for channel in own]
            if active and (programs := records(inner(settings, f"{side.title()}Hemisphere").get("Programs"))):
                lead = _in_group(programs[0], group, side)
        for active, channel, group in channels:
            if active or len(channels) == 1:
                lead = (lead or _in_group(channel, group, side))._replace(thresholds=_thresholds(channel))
                return inner(group, "GroupSettings") | channel, lead
        return {}, lead


def _thresholds(channel: Section) -> tuple[float, float] | None:
    """One threshold is both."""
    stated = [channel.get(f"{end}LfpThreshold") for end in ("Lower", "Upper")]
    found = [float(each) for each in stated if isinstance(each, int | float) and 0 < each < 2**32]
    return (min(found), max(found)) if found else None


def _in_group(program: Section, group: Section, side: str) -> Lead:
    letter = re.search(r"GROUP_([A-Z])$", str(group.get("GroupId")))
    return programmed(program, inner(group, "ProgramSettings"), side)._replace(group=letter[1] if letter else "")


def programmed(program: Section, group: Section, side: str) -> Lead:
    ma = milliamps(program.get("AmplitudeInMilliAmps", program.get("SuspendAmplitudeInMilliAmps")))
    rate_hz = positive(program.get("RateInHertz")) or positive(group.get("RateInHertz"))
    if not str(program.get("AdaptiveTherapyStatus")).endswith("RUNNING"):
        return Lead(side.lower(), ma, rate_hz, contacts_of(program))
    low, high = (milliamps(program.get(f"{end}LimitInMilliAmps")) for end in ("Lower", "Upper"))
    limits_ma = None if low is None or high is None else (low, high)
    return Lead(side.lower(), None, rate_hz, contacts_of(program), True, limits_ma)  # `ma` is only the paused amplitude
