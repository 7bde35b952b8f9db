"""The report as a document, whether the tablet or MATLAB saved it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self

from edge.channels import side_of
from edge.errors import InputError
from trainer.readers.percept.clock import TREND_S, Clock, Stamp, Timetable, stamp_of, unix_s
from trainer.tables.text import parse_json, read_text
from trainer.tables.times import parse_zone

SFREQ = 250.0

_JUDGED = 500

Section = dict[str, Any]


def records(value: Any) -> list[Section]:
    """The objects in a list. MATLAB saves a list of one as the object itself, and may wrap a list in another."""
    if isinstance(value, list):
        return [record for item in value for record in records(item)]
    return [value] if isinstance(value, dict) else []


def inner(section: Any, *keys: str) -> Section:
    """The object at a path of keys, or an empty one."""
    for key in keys:
        section = section.get(key) if isinstance(section, dict) else None
    return section if isinstance(section, dict) else {}


def side_in(text: Any) -> str | None:
    """LEFT or RIGHT, from `HemisphereLocationDef.Left`, MATLAB's `HemisphereLocationDef_Left`, or a channel."""
    return (side_of(str(text)) or "").upper() or None


def channel_name(label: Any, hemisphere: Any = None) -> str:
    """One spelling, such as ZERO_THREE_LEFT, for `SensingElectrodeConfigDef.ZERO_AND_THREE` and its like."""
    name = str(label or "").rpartition(".")[2].replace("_AND_", "_").removesuffix("_RING")
    side = None if side_in(name) else side_in(hemisphere)
    return "_".join(filter(None, (name, side)))


def positive(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        return float(value) if 0 < float(value) < 1e6 else None
    return None


def trend_points(document: Section) -> Iterator[tuple[str, Section]]:
    """Each trend point with its side."""
    for hemisphere, days in inner(document, "DiagnosticData", "LFPTrendLogs").items():
        if side := side_in(hemisphere):
            yield from ((side, point) for point in records(list(days.values()) if isinstance(days, dict) else days))


def _stamps(document: Section) -> list[Stamp]:
    """Enough of a report's entries to judge its counters by."""
    diagnostic = inner(document, "DiagnosticData")
    stamps = [stamp_of(point, "DateTime", TREND_S) for _, point in islice(trend_points(document), _JUDGED)]
    for key, lists in (("DateTime", diagnostic), ("FirstPacketDateTime", document)):
        for entries in lists.values():
            stamps += [stamp_of(entry, key) for entry in records(entries)[:_JUDGED] if key in entry]
    return stamps


def local_time(time_s: float | None, zone: tzinfo) -> datetime | None:
    if time_s is None:
        return None
    try:
        local = datetime.fromtimestamp(time_s, UTC).astimezone(zone)
    except (ValueError, OverflowError, OSError):
        return None
    # Times in one named zone compare by their wall clock, which would merge the hour that autumn repeats.
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta(0)))


@dataclass(frozen=True)
class Report:
    """`document` lacks the sections that identify the patient. `clock` is all that is kept of them."""

    document: Section
    clock: Clock = field(default_factory=Clock)

    @classmethod
    def load(cls, path: Path) -> Self:
        documents = records(parse_json(read_text(path), path, strict=False))
        if len(documents) != 1:
            raise InputError(f"{path} is not one Percept session report. Export it again from the tablet.")
        identifying = ("PatientInformation", "DeviceInformation")
        document = {key: value for key, value in documents[0].items() if key not in identifying}
        return cls(document, Clock.of(documents[0], _stamps(document)))

    @property
    def simulated(self) -> bool:
        return self.document.get("Simulated") is True

    @cached_property
    def zone(self) -> tzinfo:
        """The tablet's. A named zone is preferred, since months of logs may cross a change of daylight saving."""
        for key in ("ProgrammerTimezoneId", "ProgrammerUtcOffset"):
            with suppress(ValueError):
                return parse_zone(str(self.document.get(key)))
        return UTC

    @cached_property
    def timetable(self) -> Timetable:
        return Timetable(self.clock)

    def time(self, text: Any) -> datetime | None:
        """A time string as it stands. None if it is missing, or was blanked when the report was anonymised."""
        return local_time(unix_s(text), self.zone)

    def seconds(self, stamp: Stamp) -> float | None:
        """An entry's Unix time: corrected by this report's anchors if they can, and otherwise as stated."""
        return self.timetable.true_s(stamp) or stamp.stated_s
