"""What the implant logs at home: a spectrum at each button press, and one band's power every 10 minutes."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import numpy as np

from edge.arrays import Floats
from trainer.readers.percept.report import SFREQ, Report, Section, channel_name, inner, positive, records, side_in

LogKind = Literal["snapshots", "trends"]

BIN_HZ = SFREQ / 256
INVALID_POWER = 2**32 - 1


@dataclass(frozen=True)
class Sensing:
    """What a log measured. A trend has one frequency, or none if the report does not tell it."""

    kind: LogKind
    channel: str
    freqs_hz: tuple[float, ...]


@dataclass
class Log:
    """Values by time: peak microvolts in each bin for snapshots, the device's power for trends. NaN if invalid."""

    points: dict[datetime, Floats] = field(default_factory=dict)
    stim_hz: set[float] = field(default_factory=set)


class _Programming:
    """Which group was active at any time, and how it was set."""

    def __init__(self, report: Report) -> None:
        document = report.document
        # Each visit's entry shows the groups as the visit found them, so it describes the time before it.
        visits = [(each.get("SessionDate"), each.get("Groups")) for each in records(document.get("GroupHistory"))]
        visits.append((document.get("SessionDate"), inner(document, "Groups").get("Initial")))
        dated = {time: found for text, groups in visits if (time := report.time(text)) and (found := records(groups))}
        self._visits = sorted(dated)
        last = records(inner(document, "Groups").get("Final")) or records(inner(document, "Groups").get("Initial"))
        self._groups = [*(dated[time] for time in self._visits), last]
        events = records(inner(document, "DiagnosticData").get("EventLogs"))
        switches = {
            time: each for each in events if "NewGroupId" in each and (time := report.time(each.get("DateTime")))
        }
        self._switched = sorted(switches)
        self._active = [switches[time].get("OldGroupId") for time in self._switched[:1]] or [None]
        self._active += [switches[time]["NewGroupId"] for time in self._switched]
        self._found: dict[tuple[int, str, str], Section] = {}

    def sensing(self, time: datetime, side: str, group_id: Any = None) -> Section:
        """The side's sensing channel in the active group, or else in the only group that has one."""
        key = (
            bisect_left(self._visits, time),
            side,
            str(group_id or self._active[bisect_right(self._switched, time)] or ""),
        )
        if key not in self._found:
            self._found[key] = self._find(*key)
        return self._found[key]

    def _find(self, visit: int, side: str, group_id: str) -> Section:
        found = [
            (group.get("GroupId") == group_id if group_id else bool(group.get("ActiveGroup")), channel)
            for group in self._groups[visit]
            for channel in records(inner(group, "ProgramSettings").get("SensingChannel"))
            if side_in(channel.get("HemisphereLocation")) == side
        ]
        return next((channel for active, channel in found if active or len(found) == 1), {})


def _values(listed: Any) -> Floats:
    if isinstance(listed, int | float):  # most are a trend's single number
        return np.array([listed if 0 <= listed < INVALID_POWER else np.nan], dtype=float)
    try:
        values = np.array(listed, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        return np.array([np.nan])
    return np.where((values >= 0) & (values < INVALID_POWER), values, np.nan)


_Point = tuple[Sensing, datetime, Floats, Section]


def _snapshots(report: Report, programming: _Programming) -> Iterator[_Point]:
    for event in snapshot_events(report):
        for hemisphere, spectrum in inner(event, "LfpFrequencySnapshotEvents").items():
            side, time = side_in(hemisphere), report.time(event.get("DateTime"))
            if side and time and isinstance(spectrum, dict) and len(values := _values(spectrum.get("FFTBinData"))) > 1:
                freqs_hz = _values(spectrum.get("Frequency"))
                if len(freqs_hz) != len(values) or not (np.diff(freqs_hz) > 0).all():
                    freqs_hz = np.arange(len(values)) * BIN_HZ
                setting = programming.sensing(time, side, spectrum.get("GroupId"))
                channel = channel_name(spectrum.get("SenseID") or setting.get("Channel"), side)
                yield Sensing("snapshots", channel, tuple(freqs_hz.round(2).tolist())), time, values, setting


def _trends(report: Report, programming: _Programming) -> Iterator[_Point]:
    for hemisphere, days in inner(report.document, "DiagnosticData", "LFPTrendLogs").items():
        for point in records(list(days.values()) if isinstance(days, dict) else days):
            if (side := side_in(hemisphere)) and (time := report.time(point.get("DateTime"))):
                setting = programming.sensing(time, side)
                centre_hz = positive(inner(setting, "SensingSetup").get("FrequencyInHertz"))
                channel = channel_name(setting.get("Channel"), side)
                sensing = Sensing("trends", channel, (round(centre_hz, 2),) if centre_hz else ())
                yield sensing, time, power if len(power := _values(point.get("LFP"))) == 1 else _values(None), setting


def snapshot_events(report: Report) -> list[Section]:
    """Every button press, with or without a spectrum."""
    return records(inner(report.document, "DiagnosticData").get("LfpFrequencySnapshotEvents"))


def logs_of(report: Report) -> dict[Sensing, Log]:
    """A change of contacts or frequency starts another log, since values from before and after do not compare."""
    programming, logs = _Programming(report), dict[Sensing, Log]()
    for sensing, time, values, setting in (*_snapshots(report, programming), *_trends(report, programming)):
        log = logs.setdefault(sensing, Log())
        log.points[time] = values
        log.stim_hz.update(filter(None, [positive(setting.get("RateInHertz"))]))
    return logs
