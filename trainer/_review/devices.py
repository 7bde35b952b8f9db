"""DATA to a record, whichever device made it."""

from pathlib import Path

import numpy as np

from edge.errors import InputError
from trainer._review.percept import percept_record
from trainer._review.programs import Schedule
from trainer._review.rcs import OUTPUT, rcs_record
from trainer._review.record import Calendar, Mark, Record
from trainer._review.signal import decision_tracks, signal_tracks
from trainer._review.steps import steps_in_power
from trainer.data import clock
from trainer.data.catalogue import Catalogue, catalogue_of
from trainer.data.logged import HomeRecord
from trainer.data.options import DataOptions
from trainer.readers.rcs.files import SIGNAL_FILE, session_folder
from trainer.tables.times import parse_zone


def read_folder(root: Path, options: DataOptions) -> Catalogue:
    if not root.exists():
        raise InputError(f"{root} does not exist. Give a folder of Percept reports, RC+S sessions or recordings.")
    return catalogue_of(root, options.reading(), options.reports)


def read_record(root: Path, catalogue: Catalogue, options: DataOptions) -> tuple[Record, Calendar]:
    """The band power is the device's own if it logged any, and otherwise that of its signal."""
    shift_s = 3600 * options.device_shift_h
    sources = [source for source in catalogue.sources if source.start]
    record = Record()
    if catalogue.percept_reports:
        record = percept_record(HomeRecord(catalogue, options))
    elif sessions := _rcs_sessions(root, catalogue):
        record = rcs_record(sessions, root, options.channels, shift_s, 60 * options.pair_minutes)
    starts = [start for start in clock.device_times([source.start for source in sources], options) if start]
    calendar = Calendar(parse_zone(options.timezone) if options.timezone else None, record.local_times or starts)
    if all(track.band == OUTPUT for track in record.tracks):
        record.tracks += signal_tracks(sources, options, calendar)
    if options.channels and all(track.band == OUTPUT for track in record.tracks):
        raise InputError(f"{root} has no power for these --channels. `painedge inspect` lists its channels.")
    record.marks += _unexplained_steps(record)
    record.tracks += decision_tracks(root, shift_s)
    record.simulated |= any(source.simulated for source in sources)
    if not (record.tracks or record.survey or record.programs):
        raise InputError(
            f"{root} holds no dated record to review. Give Percept reports, RC+S sessions, or recordings that state "
            "their start. `painedge inspect` shows each file."
        )
    return record, calendar


def _unexplained_steps(record: Record) -> list[Mark]:
    """A change of program or of impedance explains one. A program that is merely unknown for a while does not."""
    schedule = Schedule.of_device([(time_s, setting) for time_s, setting in record.programs if setting])
    explained_s = [*schedule.onsets_s[2:], *(mark.time_s for mark in record.marks if mark.kind == "step")]
    return list(steps_in_power([track for track in record.tracks if track.band != OUTPUT], explained_s))


def _rcs_sessions(root: Path, catalogue: Catalogue) -> dict[Path, float]:
    """Each session's folder, and when its signal ends. At home, many stream power alone."""
    folders = {path.parent for path in root.rglob(SIGNAL_FILE)} if root.is_dir() else set()
    ends_s = dict.fromkeys(sorted(folders), np.nan)
    for source in catalogue.sources:
        if source.start and "gain_trims" in source.device:
            folder = session_folder(source.path)
            ends_s[folder] = np.fmax(ends_s.get(folder, np.nan), source.start.timestamp() + source.duration_s)
    return ends_s
