"""Percept snapshots and trends as feature tables, paired with a diary or one row for each."""

import hashlib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats, Ints
from edge.channels import find_channel
from edge.errors import InputError
from edge.features._front_end import DEFAULT_BANDS
from edge.progress import track
from trainer.data import clock
from trainer.data._trend_choice import TrendChoice, listed_trends, trend_words
from trainer.data.catalogue import Catalogue
from trainer.data.columns import listed
from trainer.data.dataset import Dataset, Logged
from trainer.data.diary import Timeline
from trainer.data.options import DataOptions
from trainer.data.pairing import Match
from trainer.data.rows import Rows
from trainer.data.trends import POINT_MINUTES, Averaged, minutes_in, robust_means, spans
from trainer.readers.formats import reading
from trainer.readers.percept._visits import Visits
from trainer.readers.percept.history import History, copy_words
from trainer.readers.percept.logs import Log, LogKind, Sensing
from trainer.readers.percept.report import Report, side_in
from trainer.readers.percept.scale import Scale, measure_scale, simultaneous_power
from trainer.readers.stimulation import Setting, mean_setting

KINDS: tuple[LogKind, ...] = ("snapshots", "trends")

_ENOUGH_ROWS = 40  # for a verdict
_FLOOR = {"snapshots": 1e-6, "trends": 1.0}  # keeps the logarithm of a zero finite

log = logging.getLogger(__name__)


def logged_columns(sensing: Sensing, stim_hz: Sequence[float] = (), minutes: float = POINT_MINUTES) -> list[Logged]:
    freqs_hz: Sequence[float | None] = sensing.freqs_hz or (None,)
    if sensing.kind == "trends" and minutes != POINT_MINUTES:
        return [Averaged(sensing.channel, freqs_hz[0], "LSB", tuple(stim_hz), minutes)]
    return [
        Logged(sensing.channel, hz, "uV" if sensing.kind == "snapshots" else "LSB", tuple(stim_hz)) for hz in freqs_hz
    ]


def log_power(sensing: Sensing, values: Floats, minutes: float = POINT_MINUTES) -> dict[str, Floats]:
    """The features of (rows, frequencies): log10 power in each usual band of a snapshot, or in a trend's one band."""
    if sensing.kind == "trends":
        power = {logged_columns(sensing, (), minutes)[0].name.removesuffix("_LSB") + "_log_power": values[:, 0]}
    else:
        freqs_hz = np.array(sensing.freqs_hz)
        bins = {band.name: (freqs_hz >= band.low_hz) & (freqs_hz < band.high_hz) for band in DEFAULT_BANDS}
        power = {
            f"{sensing.channel}_{name}": (values[:, at] ** 2).sum(axis=1) / 2 for name, at in bins.items() if at.any()
        }
    return {name: np.log10(np.maximum(each, _FLOOR[sensing.kind])) for name, each in power.items()}


def _offers(sensing: Sensing, minutes: float) -> set[str]:
    width = max(len(sensing.freqs_hz), 1)
    return {
        *log_power(sensing, np.ones((1, width)), minutes),
        *(column.name for column in logged_columns(sensing, (), minutes)),
    }


@dataclass
class Logs:
    """The valid points of a folder's reports. Successive reports repeat earlier points, which count once."""

    logs: dict[Sensing, Log] = field(default_factory=dict)
    files: dict[Sensing, set[str]] = field(default_factory=dict)
    simulated: bool = False
    ganged: tuple[str, ...] = ()
    scale: Scale | None = None
    visits: Visits = field(default_factory=Visits)

    @classmethod
    def of(cls, catalogue: Catalogue) -> Self:
        found, history, blocks = cls(), History(), []
        for path, name in track(catalogue.percept_reports, "Reading the implant's logs"):
            try:
                with reading(path):
                    report = Report.load(path)
                    history.add(report, name)
                    found.visits.add(report)
                    found.simulated |= report.simulated
                    blocks += simultaneous_power(path, report)
            except InputError:
                continue  # the catalogue has it as unreadable already
        for time, point, name in history.points():
            found.logs.setdefault(point.sensing, Log()).add(time, point)
            found.files.setdefault(point.sensing, set()).add(name)
        found.ganged, found.scale = tuple(sorted(history.copies)), measure_scale(blocks)
        return found

    def why_absent(self) -> str:
        """A sentence for each side whose log was only a copy."""
        return "".join(f" {copy_words(side).replace('the', 'The', 1)}" for side in self.ganged)

    def candidates(self, kind: LogKind, options: DataOptions, columns: Sequence[str] | None) -> list[Sensing]:
        return [
            sensing
            for sensing in self.logs
            if sensing.kind == kind
            and (columns is None or _offers(sensing, minutes_in(columns)) & set(columns))
            and (not options.channels or any(find_channel(name, [sensing.channel]) == 0 for name in options.channels))
        ]


def _logs_in(catalogue: Catalogue) -> Logs:
    logs: Logs = catalogue.logs or Logs.of(catalogue)
    catalogue.logs = logs
    return logs


class HomeRecord:
    """All that the reports logged, rated or not. It is read when first asked for."""

    def __init__(self, catalogue: Catalogue, options: DataOptions | None = None, logs: Logs | None = None) -> None:
        self._catalogue, self._logs, self.options = catalogue, logs, options or DataOptions()
        self.paired: dict[Sensing, dict[int, datetime]] = {}  # the logs in use, and the point of each row number

    @cached_property
    def logs(self) -> Logs:
        return self._logs or _logs_in(self._catalogue)


def device_logs(catalogue: Catalogue, options: DataOptions | None = None) -> HomeRecord | None:
    return HomeRecord(catalogue, options) if catalogue.percept_reports else None


@dataclass(frozen=True)
class Paired:
    """One log, and which of its times each row takes."""

    sensing: Sensing
    times: list[datetime]
    matches: dict[int, Match]
    timeline: Timeline | None = None


def pair_logs(logs: Logs, candidates: Sequence[Sensing], rows: Rows | None, every_side: bool) -> list[Paired]:
    """For each side, the trend that is sensed now if it serves enough rows, or else the log that serves the most.

    A side that few rows share is left out, unless asked for.
    """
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
    latest = {side_in(each.sensing.channel): each for each in sorted(paired, key=lambda each: each.times[-1])}
    current = [
        each for each in latest.values() if rows and each.sensing.kind == "trends" and len(each.matches) >= _ENOUGH_ROWS
    ]
    best: dict[str | None, Paired] = {}
    for each in sorted(paired, key=lambda x: (x not in current, -len(x.matches), -len(x.times), repr(x.sensing))):
        first = next(iter(best.values()), each)
        n_shared = len(first.matches.keys() & each.matches.keys())
        if every_side or 2 * n_shared >= len(first.matches) or (each in current and n_shared >= _ENOUGH_ROWS):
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


def _values(source: Log, paired: Paired, chosen: Ints, minutes: float, apart: bool) -> tuple[Floats, list[Setting]]:
    """The values (rows, frequencies) and stimulation at these positions in the log, or over the span around each."""
    times = paired.times
    if paired.sensing.kind != "trends" or minutes == POINT_MINUTES:
        return np.array([source.points[times[at]] for at in chosen]), [source.stimulation[times[at]] for at in chosen]
    times_s, power = np.array([(time.timestamp(), source.points[time][0]) for time in times]).T
    centres, back = np.unique(chosen, return_inverse=True)
    found = spans(times_s, centres, minutes, apart)
    settings = [mean_setting([source.stimulation[time] for time in times[span]]) for span in found]
    return robust_means(times_s, power, found)[back, None], [settings[at] for at in back]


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
        others = f"of {listed_trends(passed)}" if kind == "trends" else "from other contacts or another filter"
        log.info("Left out %d points %s, whose power does not compare.", n_points, others)
    has_diary, minutes = rows is not None, minutes_in(columns) if columns else options.trend_minutes
    if kind != "trends" and not columns and minutes != POINT_MINUTES:
        log.warning("--trend-minutes does not apply to snapshots. Add --percept-data trends.")
    if rows is None:
        rows, keys = _rows_of_points(root, paired, options)
    else:
        keys = list(range(len(rows.table)))
        for each in paired:
            assert each.timeline
            each.timeline.check(each.matches)
            noun = "trend point" + f" of {trend_words(each.sensing)}" * bool(passed)
            each.timeline.drop_unpaired(each.matches, "snapshot" if kind == "snapshots" else noun)
        clock.warn_of_assumed_zone(rows.times or (), clock.device_times(paired[0].times, options))
    used = {name for each in paired for name in logs.files[each.sensing]}
    for name, reason in catalogue.reasons.items():
        if not reason.startswith(("unreadable", "not a recording")):
            catalogue.reasons[name] = f"adds none to the {kind} in use"
    dataset, order = rows.dataset(root, catalogue.entries(used))
    features: dict[str, Floats] = {}
    logged: dict[Logged, Floats] = {}
    settings: list[list[Setting]] = []
    home = HomeRecord(catalogue, options, logs)
    for each in paired:
        source, chosen = logs.logs[each.sensing], np.array([each.matches[keys[at]].recording for at in order])
        values, own = _values(source, each, chosen, minutes, apart=has_diary)
        settings.append(own)
        home.paired[each.sensing] = dict(zip(dataset.rows.tolist(), (each.times[at] for at in chosen), strict=True))
        features |= log_power(each.sensing, values, minutes)
        logged |= zip(logged_columns(each.sensing, sorted(source.stim_hz), minutes), values.T, strict=True)
    offered = features | {column.name: values for column, values in logged.items()}
    names = tuple(columns or (name for name in features if re.search(options.features or "", name, re.IGNORECASE)))
    if absent := [name for name in names if name not in offered] if names else [options.features]:
        raise InputError(f"{root}: its {kind} give no feature '{absent[0]}'. They give: {listed(list(features))}.")
    return replace(
        dataset,
        feature_names=names,
        features=np.column_stack([offered[name] for name in names]),
        logged=logged,
        stimulation=tuple(map(mean_setting, zip(*settings, strict=True))),
        device_logs=home,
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
            log.info("Using the reports' signal, and not their snapshots or trends. --percept-data chooses.")
            return None
    logs = _logs_in(catalogue)
    kinds = [kind for kind in KINDS if options.percept_data in (kind, "auto") or columns]
    every_side = bool(columns or options.channels)
    offered = [found for kind in kinds if (found := logs.candidates(kind, options, columns))]
    if isinstance(options, TrendChoice):
        offered = options.among(offered, root)
    choices = [pair_logs(logs, found, rows, every_side) for found in offered]
    best = max(choices, key=lambda paired: min(len(shared_rows(paired)), needed), default=None)
    if best is None and (options.percept_data in KINDS or (logs.logs and n_signal < 0)):
        held = listed(sorted({name for each in logs.logs for name in [f"{each.kind} of {each.channel}"]})) or "none"
        wanted = f"that give '{columns[0]}'" if columns else "to use"
        raise InputError(
            f"{root} has no {' or '.join(kinds)} {wanted}. Check --percept-data and --channels; it has: {held}."
            + logs.why_absent()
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
    for other in (paired for paired in choices if paired is not best and not columns):
        kind, n_rows = other[0].sensing.kind, len(shared_rows(other))
        # Snapshots come first, so that passing them over is a sign of trouble.
        level = logging.WARNING if kind == KINDS[0] else logging.INFO
        log.log(level, "Passed over the %s, which serve %d reports. --percept-data %s uses them.", kind, n_rows, kind)
    return logged_dataset(root, catalogue, logs, best, rows, options, columns)
