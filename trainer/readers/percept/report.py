"""The report as a document, whether the tablet or MATLAB saved it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from edge.errors import InputError
from trainer.tables.text import parse_json, read_text
from trainer.tables.times import parse_zone

SFREQ = 250.0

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
    found = re.search("LEFT|RIGHT", str(text).upper())
    return found[0] if found else None


def channel_name(label: Any, hemisphere: Any = None) -> str:
    """One spelling, such as ZERO_THREE_LEFT, for `SensingElectrodeConfigDef.ZERO_AND_THREE` and its like."""
    name = str(label or "").rpartition(".")[2].replace("_AND_", "_").removesuffix("_RING")
    side = None if side_in(name) else side_in(hemisphere)
    return "_".join(filter(None, (name, side)))


def positive(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        return float(value) if 0 < float(value) < 1e6 else None
    return None


@dataclass(frozen=True)
class Report:
    document: Section

    @classmethod
    def load(cls, path: Path) -> Self:
        documents = records(parse_json(read_text(path), path, strict=False))
        if len(documents) != 1:
            raise InputError(f"{path} is not one Percept session report. Export it again from the tablet.")
        identifying = ("PatientInformation", "DeviceInformation")
        return cls({key: value for key, value in documents[0].items() if key not in identifying})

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

    def time(self, text: Any) -> datetime | None:
        """None for a date that is missing, or was blanked when the report was anonymised."""
        try:
            time = datetime.fromisoformat(text)
            local = (time if time.tzinfo else time.replace(tzinfo=UTC)).astimezone(self.zone)
            # Times in one named zone compare by their wall clock, which would merge the hour that autumn repeats.
            return local.replace(tzinfo=timezone(local.utcoffset() or timedelta(0)))
        except (TypeError, ValueError, OverflowError):
            return None
