"""Puts the diary's and the recorder's times on one clock."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.data.options import DataOptions
from trainer.tables.times import parse_zone

Times = Sequence[datetime | None]

log = logging.getLogger(__name__)


def _in_zone(times: Times, zone: tzinfo) -> list[datetime | None]:
    return [time and (time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)) for time in times]


def local_times(times: Times, options: DataOptions) -> Times:
    """Times on the patient's clock. Without a zone for that, they stay as they were written."""
    if options.timezone:
        return _in_zone(times, parse_zone(options.timezone))
    if _partly_zoned(times):
        raise InputError("Some times name their zone and some do not. Give the patient's zone with --timezone.")
    return times


def device_times(starts: Times, options: DataOptions) -> Times:
    """Recordings' start times, corrected, and in the recorder's zone where the file names none."""
    zone = options.device_timezone or options.timezone
    placed = _in_zone(starts, parse_zone(zone)) if zone else starts
    shift = timedelta(hours=options.device_shift_h)
    return [time and time + shift for time in placed]


def to_seconds(times: Times, wall_clock: bool = False) -> Floats:
    """Seconds since 1970, or NaN. A time with no zone, and any time if `wall_clock`, counts as the clock showed it."""
    return np.array(
        [
            np.nan
            if time is None
            else (time if time.tzinfo and not wall_clock else time.replace(tzinfo=UTC)).timestamp()
            for time in times
        ],
        dtype=float,
    )


def _partly_zoned(times: Times) -> bool:
    return len({time.tzinfo is None for time in times if time}) > 1


def on_one_clock(reports: Times, starts: Times) -> tuple[Floats, Floats]:
    """Both in seconds that can be compared: as instants if all have a zone, or else as wall clocks."""
    wall_clock = _partly_zoned((*reports, *starts))
    return to_seconds(reports, wall_clock), to_seconds(starts, wall_clock)


def warn_of_assumed_zone(reports: Times, starts: Times) -> None:
    if _partly_zoned(times := (*reports, *starts)):
        offsets = sorted({f"UTC{time:%z}" for time in times if time and time.tzinfo})
        log.warning(
            "Only some times name a zone; the others are taken to be in the same (%s). Give --timezone to be sure.",
            " or ".join(offsets[:4]),
        )


def daylight_saving_flags(time: datetime | None) -> tuple[str, ...]:
    """A wall-clock time is unclear in the hour that the clocks repeat or skip."""
    unclear = time is not None and time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    return ("time in a daylight-saving change",) if unclear else ()


def hours_and_days(times: Sequence[datetime], options: DataOptions) -> tuple[Floats, Floats]:
    """The local hour of day, and the days elapsed since the first time."""
    if not options.timezone and all(time.utcoffset() == timedelta(0) for time in times):
        log.warning("The times are in UTC, so the hour of day is not the patient's. Give --timezone.")
    seconds = to_seconds(times)
    return to_seconds(times, wall_clock=True) % 86_400 / 3600, (seconds - seconds.min()) / 86_400
