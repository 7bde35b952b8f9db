"""The start that a recorder writes into a file's name."""

import logging
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from trainer.recording import Recording

_CLOCK = r"[-_T ]{1,2}(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)[-_.:m]?(?P<second>\d\d)"
_SPELLINGS = (
    re.compile(rf"[Uu]nicorn.*?(?<!\d)(?P<day>\d\d)_(?P<month>\d\d)_(?P<year>20\d\d){_CLOCK}"),
    re.compile(rf"(?<!\d)(?P<year>(19|20)\d\d)[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d){_CLOCK}(?!\d)"),
)
_IN_UTC = re.compile(r"(recording|data)_\d{4}-\d\d-\d\d-\d\d\.\d\d\.\d\d|\d{6}Z")  # muse-lsl names its files in UTC
# The OpenBCI GUI names these for when it converted a card's file, and for when its session began.
_NOT_A_START = re.compile(r"SDconverted|BrainFlow-RAW")
_HALF_DAY, _SAME_START = timedelta(hours=12), timedelta(minutes=2)

log = logging.getLogger(__name__)


def start_in_name(path: Path, format: str = "") -> datetime | None:
    """A name that begins with the day is clear only if the name or the `format` tells whose it is."""
    found = next(filter(None, (spelling.search(f"{format} {path.name}") for spelling in _SPELLINGS)), None)
    if found is None or _NOT_A_START.search(path.name):
        return None
    try:
        start = datetime.fromisoformat("{year}-{month}-{day} {hour}:{minute}:{second}".format(**found.groupdict()))
    except ValueError:
        return None
    return start.replace(tzinfo=UTC) if _IN_UTC.search(path.name) else start


def with_named_start(path: Path, recording: Recording) -> Recording:
    """The name's start serves where the file states none, or where OpenBCI GUI 5.0.1 wrote it on a 12-hour clock."""
    named, stated = start_in_name(path, recording.format), recording.start
    if named is None:
        return recording
    if stated is not None:
        apart = abs(named.replace(tzinfo=None) - stated.replace(tzinfo=None))
        if not path.name.startswith("OpenBCI-BDF") or abs(apart - _HALF_DAY) > _SAME_START:
            return recording
    log.info("%s: its start, %s, is taken from its name.", path.name, named)
    return replace(recording, start=named)
