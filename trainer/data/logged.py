"""Percept snapshots and trends as feature tables, paired with a diary or one row for each."""

import hashlib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.front_end import DEFAULT_BANDS
from trainer.data import clock
from trainer.data.catalogue import Catalogue
from trainer.data.columns import listed
from trainer.data.dataset import Dataset, Logged
from trainer.data.diary import Timeline
from trainer.data.options import DataOptions
from trainer.data.pairing import Match
from trainer.data.rows import Rows
from trainer.readers.formats import reading
from trainer.readers.percept.logs import Log, LogKind, Sensing, logs_of
from trainer.readers.percept.report import Report, side_in
from trainer.recording import find_channel

KINDS: tuple[LogKind, ...] = ("snapshots", "trends")

_FLOOR = {"snapshots": 1e-6, "trends": 1.0}  # keeps the logarithm of a zero finite

log = logging.getLogger(__name__)


def logged_columns(sensing: Sensing, stim_hz: Sequence[float] = ()) -> list[Logged]:
    freqs_hz: Sequence[float | None] = sensing.freqs_hz or (None,)
    return [
        Logged(sensing.channel, hz, "uV" if sensing.kind == "snapshots" else "LSB", tuple(stim_hz)) for hz in freqs_hz
    ]


def log_power(sensing: Sensing, values: Floats) -> dict[str, Floats]:
    """The features of (rows, frequencies): log10 power in each usual band of a snapshot, or in a trend's one band."""
    if sensing.kind == "trends":
        power = {logged_columns(sensing)[0].name.removesuffix("_LSB") + "_log_power": values[:, 0]}
    else:
        freqs_hz = np.array(sensing.freqs_hz)
        bins = {band.name: (freqs_hz >= band.low_hz) & (freqs_hz < band.high_hz) for band in DEFAULT_BANDS}
        power = {
            f"{sensing.channel}_{name}": (values[:, at] ** 2).sum(axis=1) / 2 for name, at in bins.items() if at.any()
        }
    return {name: np.log10(np.maximum(each, _FLOOR[sensing.kind])) for name, each in power.items()}


def _offers(sensing: Sensing) -> set[str]:
    width = max(len(sensing.freqs_hz), 1)
    return {*log_power(sensing, np.ones((1, width))), *(column.name for column in logged_columns(sensing))}


@dataclass
class Logs:
    """The valid points of a folder's reports. Successive reports repeat earlier points, which count once."""

    logs: dict[Sensing, Log] = field(default_factory=dict)
    files: dict[Sensing, set[str]] = field(default_factory=dict)
    simulated: bool = False

    @classmethod
    def of(cls, catalogue: Catalogue) -> Self:
        found = cls()
        for path, name in catalogue.percept_reports:
            try:
                with reading(path):
                    report = Report.load(path)
                    logs = logs_of(report)
            except InputError:
                continue  # the catalogue has it as unreadable already
            found.simulated |= report.simulated
            for sensing, own in logs.items():
                if valid := {time: values for time, values in own.points.items() if np.isfinite(values).all()}:
                    merged = found.logs.setdefault(sensing, Log())
                    merged.points |= valid
                    merged.stim_hz |= own.stim_hz
                    found.files.setdefault(sensing, set()).add(name)
        return found

    def candidates(self, kind: LogKind, options: DataOptions, columns: Sequence[str] | None) -> list[Sensing]:
        return [
            sensing
            for sensing in self.logs
            if sensing.kind == kind
            and (columns is None or _offers(sensing) & set(columns))
            and (not options.channels or any(find_channel(name, [sensing.channel]) == 0 for name in options.channels))
        ]


@dataclass(frozen=True)
class Paired:
    """One log, and which of its times each row takes."""

    sensing: Sensing
    times: list[datetime]
    matches: dict[int, Match]
    timeline: Timeline | None = None


def pair_logs(logs: Logs, candidates: Sequence[Sensing], rows: Rows | None, every_side: bool) -> list[Paired]:
    """For each side, the log that serves the most rows. A side that few rows share is left out, unless asked for."""
    paired = []
    for sensing in candidates:
        times = sorted(logs.logs[sensing].points)
        if rows:
            timeline = Timeline.of(rows, times, [0.0] * len(times), warn=False)
            paired.append(Paired(sensing, times, timeline.pair(), timeline))
        else:  # the two sides are logged at the same moments, which then number the rows
            paired.append(
                Paired(sensing, times, {round(time.timestamp()): Match(at, None) for at, time in enumerate(times)})
            )
    best: dict[str | None, Paired] = {}
    for each in sorted(paired, key=lambda each: (-len(each.matches), -len(each.times), repr(each.sensing))):
        first = next(iter(best.values()), each)
        if every_side or 2 * len(first.matches.keys() & each.matches.keys()) >= len(first.matches):
            best.setdefault(side_in(each.sensing.channel), each)
    return [best[side] for side in sorted(best, key=str)]


def shared_rows(paired: Sequence[Paired]) -> list[int]:
    return sorted(set.intersection(*(set(each.matches) for each in paired))) if paired else []


def _rows_of_points(root: Path, paired: Sequence[Paired], options: DataOptions) -> tuple[Rows, list[int]]:
    if not (keys := shared_rows(paired)):
        raise InputError(f"{root}: the two sides were never logged together. Choose one with --channels.")
    rows = Rows.numbered(root, len(keys), options)
    rows.set_times(clock.device_times([paired[0].times[paired[0].matches[key].recording] for key in keys], options))
    return rows, keys


def logged_dataset(
    root: Path,
    catalogue: Catalogue,
    logs: Logs,
    paired: Sequence[Paired],
    rows: Rows | None,
    options: DataOptions,
    columns: Sequence[str] | None,
) -> Dataset:
    kind = paired[0].sensing.kind
    log.info("Using the Percept %s of %s.", kind, " and ".join(each.sensing.channel for each in paired))
    if passed := [each for each in logs.logs if each.kind == kind and each not in [p.sensing for p in paired]]:
        n_points = sum(len(logs.logs[each].points) for each in passed)
        log.info("Left out %d points that were sensed on other contacts or at another frequency.", n_points)
    if rows is None:
        rows, keys = _rows_of_points(root, paired, options)
    else:
        keys = list(range(len(rows.table)))
        for each in paired:
            assert each.timeline
            each.timeline.check(each.matches)
            each.timeline.drop_unpaired(each.matches, "snapshot" if kind == "snapshots" else "trend point")
        clock.warn_of_assumed_zone(rows.times or (), clock.device_times(paired[0].times, options))
    used = {name for each in paired for name in logs.files[each.sensing]}
    for name, reason in catalogue.reasons.items():
        if not reason.startswith(("unreadable", "not a recording")):
            catalogue.reasons[name] = f"holds none of the {kind} in use"
    dataset, order = rows.dataset(root, catalogue.entries(used))
    features: dict[str, Floats] = {}
    logged: dict[Logged, Floats] = {}
    for each in paired:
        source = logs.logs[each.sensing]
        values = np.array([source.points[each.times[each.matches[keys[position]].recording]] for position in order])
        features |= log_power(each.sensing, values)
        logged |= zip(logged_columns(each.sensing, sorted(source.stim_hz)), values.T, strict=True)
    offered = features | {column.name: values for column, values in logged.items()}
    names = tuple(columns or (name for name in features if re.search(options.features or "", name, re.IGNORECASE)))
    if absent := [name for name in names if name not in offered] if names else [options.features]:
        raise InputError(f"{root}: its {kind} give no feature '{absent[0]}'. They give: {listed(list(features))}.")
    return replace(
        dataset,
        feature_names=names,
        features=np.column_stack([offered[name] for name in names]),
        logged=logged,
        input_sha256=(*dataset.input_sha256, hashlib.sha256(np.array(list(logged.values())).tobytes()).hexdigest()),
        simulated=dataset.simulated or logs.simulated,
    )


def from_logs(
    root: Path, catalogue: Catalogue, rows: Rows | None, options: DataOptions, columns: Sequence[str] | None
) -> Dataset | None:
    """A data set of snapshots or trends, or None if the reports' signal is what to use.

    `auto` takes the first of signal, snapshots and trends that serves half of the diary, or else what serves most.
    """
    if not catalogue.percept_reports or (options.percept_data == "signal" and columns is None):
        return None
    needed = len(rows.remaining()) / 2 if rows else 0
    n_signal = -1
    passed: list[tuple[Timeline, dict[int, Match]]] = []
    if options.percept_data == "auto" and columns is None and (sources := catalogue.sources):
        starts, lengths_s = [each.start for each in sources], [each.duration_s for each in sources]
        if rows:
            timeline = Timeline.of(rows, starts, lengths_s, warn=False)
            passed.append((timeline, timeline.pair()))
        n_signal = len(passed[0][1]) if passed else 0
        if n_signal >= needed:
            return None
    logs = Logs.of(catalogue)
    kinds = [kind for kind in KINDS if options.percept_data in (kind, "auto") or columns]
    every_side = bool(columns or options.channels)
    choices = [
        pair_logs(logs, found, rows, every_side) for kind in kinds if (found := logs.candidates(kind, options, columns))
    ]
    best = max(choices, key=lambda paired: min(len(shared_rows(paired)), needed), default=None)
    if best is None and (options.percept_data in KINDS or (logs.logs and n_signal < 0)):
        held = listed(sorted({name for each in logs.logs for name in [f"{each.kind} of {each.channel}"]})) or "none"
        wanted = f"that give '{columns[0]}'" if columns else "to use"
        raise InputError(
            f"{root} has no {' or '.join(kinds)} {wanted}. Check --percept-data and --channels; it has: {held}."
        )
    if best is None or len(shared_rows(best)) <= n_signal:
        return None
    # Trends pair at any hour, so they would hide a wrong clock that the data passed over reveals.
    earlier = takewhile(lambda paired: paired is not best, choices)
    passed += [(own, paired[0].matches) for paired in earlier if (own := paired[0].timeline)]
    for timeline, matches in passed:
        timeline.check_shift(matches, needed)
    if n_signal >= 0:
        log.warning("Only %d reports have a recording near them. To use those, give --percept-data signal.", n_signal)
    return logged_dataset(root, catalogue, logs, best, rows, options, columns)
