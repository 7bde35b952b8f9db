"""What the implant logs at home: a spectrum at each button press, and one band's power every 10 minutes."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from edge.arrays import Floats
from trainer.readers.percept.clock import TREND_S, Stamp, stamp_of
from trainer.readers.percept.groups import SIDES, Programming, ganged_to, milliamps
from trainer.readers.percept.report import (
    SFREQ,
    Report,
    Section,
    channel_name,
    inner,
    local_time,
    positive,
    records,
    side_in,
    trend_points,
)
from trainer.readers.stimulation import Lead, Setting

LogKind = Literal["snapshots", "trends"]

BIN_HZ = SFREQ / 256
INVALID_POWER = 2**32 - 1


@dataclass(frozen=True)
class Sensing:
    """What a log measured. A trend has one frequency, or none if the report does not tell it.

    Power compares only within one setup: single threshold mode has a shorter FFT, and the second high-pass filter,
    at 1 or 10 Hz, changes the low bands.
    """

    kind: LogKind
    channel: str
    freqs_hz: tuple[float, ...]
    single_mode: bool = False
    high_pass_hz: float = 1.0


class Point(NamedTuple):
    """One entry of a log. `time_s` is the best that its own report can tell."""

    sensing: Sensing
    stamp: Stamp
    time_s: float
    values: Floats
    stimulation: Setting


@dataclass
class Log:
    """Values by time: the device's microvolts in each bin for snapshots, its power for trends. NaN if invalid."""

    points: dict[datetime, Floats] = field(default_factory=dict)
    stim_hz: set[float] = field(default_factory=set)
    stimulation: dict[datetime, Setting] = field(default_factory=dict)

    def add(self, time: datetime, point: Point) -> None:
        self.points[time], self.stimulation[time] = point.values, point.stimulation
        self.stim_hz.update(lead.rate_hz for lead in point.stimulation if lead.rate_hz)


def _values(listed: Any) -> Floats:
    if isinstance(listed, int | float):  # most are a trend's single number
        return np.array([listed if 0 <= listed < INVALID_POWER else np.nan], dtype=float)
    try:
        values = np.array(listed, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        return np.array([np.nan])
    return np.where((values >= 0) & (values < INVALID_POWER), values, np.nan)


def _high_pass_hz(channel: Section) -> float:
    return 10.0 if (positive(channel.get("HighPassFilterInHertz")) or 0) >= 10 else 1.0


def _is_single_mode(mode: object) -> bool:
    """The inverse of single threshold mode only senses, and keeps dual mode's FFT."""
    return "SINGLE_THRESHOLD" in str(mode).upper() and "INVERSE" not in str(mode).upper()


def snapshot_events(report: Report) -> list[Section]:
    """Every button press, with or without a spectrum."""
    return records(inner(report.document, "DiagnosticData").get("LfpFrequencySnapshotEvents"))


class Entries:
    """A report's points. `copies` counts those left out because their side was ganged, by that side.

    `sent` lasts from report to report, and holds the earliest session that carried each trend point. Most points come
    dozens of times, so those that an earlier session carried are only counted, in `n_resent`.
    """

    def __init__(self, report: Report, sent: dict[tuple[object, ...], float] | None = None) -> None:
        self._report, self._programming, self.n_resent = report, Programming(report), 0
        self._trend = [
            (side, stamp, time_s, point)
            for side, point in self._new(trend_points(report.document), {} if sent is None else sent)
            if (time_s := report.seconds(stamp := stamp_of(point, "DateTime", TREND_S)))
        ]
        self._currents: dict[str, list[tuple[float, float]]] = {side: [] for side in SIDES}
        for side, _, time_s, point in self._trend:
            if (ma := milliamps(point.get("AmplitudeInMilliAmps"))) is not None:
                self._currents[side].append((time_s, ma))
        for currents in self._currents.values():
            currents.sort()
        self._settings: dict[Setting, Setting] = {}
        self.copies: Counter[str] = Counter()
        self.points = [*self._snapshots(), *self._trends()]

    def _new(
        self, points: Iterator[tuple[str, Section]], sent: dict[tuple[object, ...], float]
    ) -> Iterator[tuple[str, Section]]:
        session_s = self._report.clock.session_s  # infinite if its counters are of no use
        for side, point in points:
            key = (side, point.get("DateTimeBlockId"), point.get("DateTimeOffsetInSeconds"), point.get("LFP"))
            if session_s < math.inf and all(isinstance(part, int | float) for part in key[1:]):
                if sent.get(key, math.inf) < session_s:
                    self.n_resent += 1
                    continue
                sent[key] = session_s
            yield side, point

    def _stimulation(self, time_s: float, group_id: Any = None) -> Setting:
        """The current is the trend's where one was running, and otherwise the programmed one."""
        leads = []
        for side, currents in self._currents.items():
            lead = self._programming.at(time_s, side, group_id)[1]
            before = bisect_right(currents, (time_s + 1, 0.0)) - 1
            logged_ma = currents[before][1] if before >= 0 and time_s - currents[before][0] <= 2 * TREND_S else None
            if lead and not logged_ma and self._programming.is_off(time_s):
                leads.append(lead._switched_off())
            elif logged_ma is not None:
                leads.append(lead._replace(ma=logged_ma) if lead else Lead(side.lower(), logged_ma))
            elif lead:
                leads.append(lead)
        return self._settings.setdefault(tuple(leads), tuple(leads))

    def _is_copy(self, channel: Section, side: str) -> bool:
        if source := ganged_to(channel, side):
            self.copies[side] += 1
        return bool(source)

    def _snapshots(self) -> Iterator[Point]:
        for event in snapshot_events(self._report):
            time_s = self._report.seconds(stamp := stamp_of(event, "DateTime"))
            for hemisphere, spectrum in inner(event, "LfpFrequencySnapshotEvents").items():
                values = _values(inner(spectrum).get("FFTBinData"))
                if not (side := side_in(hemisphere)) or not time_s or len(values) < 2:
                    continue
                freqs_hz = _values(spectrum.get("Frequency"))
                if len(freqs_hz) != len(values) or not (np.diff(freqs_hz) > 0).all():
                    freqs_hz = np.arange(len(values)) * BIN_HZ
                channel = self._programming.at(time_s, side, spectrum.get("GroupId"))[0]
                if not self._is_copy(channel, side):
                    name = channel_name(spectrum.get("SenseID") or channel.get("Channel"), side)
                    sensing = Sensing(
                        "snapshots", name, tuple(freqs_hz.round(2).tolist()), False, _high_pass_hz(channel)
                    )
                    yield Point(sensing, stamp, time_s, values, self._stimulation(time_s, spectrum.get("GroupId")))

    def _trends(self) -> Iterator[Point]:
        known: dict[tuple[int, str], Sensing] = {}
        for side, stamp, time_s, point in self._trend:
            middle_s = time_s + TREND_S / 2  # a point that begins with a visit is of the settings that the visit left
            channel = self._programming.at(middle_s, side)[0]
            if "GangedToHemisphere" in channel and self._is_copy(channel, side):
                continue
            if (key := (id(channel), side)) not in known:
                centre_hz = positive(inner(channel, "SensingSetup").get("FrequencyInHertz"))
                name = channel_name(channel.get("Channel"), side)
                setup = _is_single_mode(channel.get("Mode")), _high_pass_hz(channel)
                known[key] = Sensing("trends", name, (round(centre_hz, 2),) if centre_hz else (), *setup)
            power = _values(point.get("LFP"))
            yield Point(
                known[key], stamp, time_s, power if len(power) == 1 else _values(None), self._stimulation(middle_s)
            )


def logs_of(report: Report) -> dict[Sensing, Log]:
    """A change of `Sensing` starts another log, since values from before and after do not compare."""
    logs: dict[Sensing, Log] = {}
    for point in Entries(report).points:
        if time := local_time(point.time_s, report.zone):
            logs.setdefault(point.sensing, Log()).add(time, point)
    return logs
