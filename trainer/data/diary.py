"""Pairs a diary with recordings, or with features that have their own times."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.data import clock, screening
from trainer.data.catalogue import Catalogue, Source
from trainer.data.clips import Piece, own_name, piece_of, usual_channels, usual_rate, with_clips
from trainer.data.columns import says_simulated
from trainer.data.confounds import confounds_of
from trainer.data.dataset import NOT_CHOSEN, Dataset
from trainer.data.options import DataOptions
from trainer.data.pairing import Match, better_shift, pair
from trainer.data.rows import Rows, digest_of
from trainer.recording import _Drift
from trainer.tables import Table, read_table

log = logging.getLogger(__name__)


def read_diary(path: Path, options: DataOptions) -> Rows:
    return diary_of(read_table(path, encoding=options.encoding, sheet=options.sheet), options)


def diary_of(table: Table, options: DataOptions) -> Rows:
    """A diary's rows, less those that cannot be paired by time and those that a later report corrects."""
    rows, path = Rows.of(table, options), table.path
    if options.pair_by == "position":
        return rows
    if rows.times is None:
        raise InputError(f"{path} has no column of dates and times, which pairing needs. Name one with --time.")
    lacking = [position for position in rows.remaining() if position in rows.hourless and rows.dated]
    if lacking and lacking == rows.remaining():
        raise InputError(
            f"{path} gives dates but no time of day, which pairing needs. Name both: --time DATE,TIME. If the times "
            "are words, give their hours, as in --day-parts breakfast=7-9,dinner=18-20."
        )
    if lacking:
        log.warning("%s: left out %s, whose hour is unknown.", path.name, screening.row_list(rows.table, lacking))
        rows.drop(lacking, "no time of day")
    if options.target:
        reports = rows.table, rows.remaining(), clock.to_seconds(rows.times), rows.ratings
        screening.refuse_equal_times(*reports)
        rows.drop(screening.corrected(*reports, 60 * options.resubmit_minutes), "corrected by a later report")
    return rows


@dataclass(frozen=True)
class Timeline:
    """The usable reports and the recordings, on one clock. Other rows are NaN. `names` go in the ledger."""

    rows: Rows
    reports_s: Floats
    starts_s: Floats
    lengths_s: Floats
    names: Sequence[str] = ()
    _drifts: Sequence[_Drift] = ()

    @classmethod
    def of(
        cls, rows: Rows, starts: clock.Times, lengths_s: Sequence[float], warn: bool = True, dated: bool = True
    ) -> "Timeline":
        """`dated` is False if `starts` only count study days."""
        if rows.options.pair_by == "position":
            raise InputError("--pair-by position is for a table of features. Recordings are paired by time.")
        if rows.dated != dated:
            raise InputError(
                f"{rows.table.path} and the data cannot be paired: one counts study days, and the other has dates. "
                "Give both the same kind of time."
            )
        starts = clock.device_times(starts, rows.options) if dated else starts
        if warn:
            clock.warn_of_assumed_zone(rows.times or (), starts)
        reports_s, starts_s = clock.on_one_clock(rows.times or (), starts)
        reports_s[list(rows.reasons)] = np.nan
        return cls(rows, reports_s, starts_s, np.array(lengths_s, dtype=float))

    def _within_s(self, position: int) -> float:
        return self.rows.reach_s.get(position, 60 * self.rows.options.pair_minutes)

    def _arguments(self) -> tuple[Floats, Floats, Floats, Floats, float]:
        within_s = np.array([self._within_s(position) for position in range(len(self.reports_s))])
        return self.reports_s, self.starts_s, self.lengths_s, within_s, self.rows.options.clip_s

    def pair(self) -> dict[int, Match]:
        return pair(*self._arguments())

    def _cut_s(self, match: Match) -> float | None:
        """Where the clip starts in its recording's signal. A match counts by the clock."""
        if match.offset_s is None or not self._drifts:
            return match.offset_s
        return self._drifts[match.recording].clip_start_s(match.offset_s, self.rows.options.clip_s)

    def check_shift(self, matches: dict[int, Match], n_needed: float = 0) -> None:
        """Stop if the clocks plainly disagree; warn if they do so for a part of the time."""
        options, path = self.rows.options, self.rows.table.path
        paired = f"{len(matches)} of {np.isfinite(self.reports_s).sum()} reports"
        if (shift := better_shift(*self._arguments(), matches)) and len(matches) + shift[1] >= n_needed:
            hours, n_more = shift
            advice = (
                f"{path}: {paired} have a recording within {options.pair_minutes:g} minutes, but {n_more} more would "
                f"if the recordings' times were shifted by {hours:+d} hour{'s' * (abs(hours) > 1)}. The clocks differ "
                "by a time zone or by daylight saving: give --timezone and --device-timezone, or "
                f"--device-shift-h {options.device_shift_h + hours:g}."
            )
            if n_more > 4 * len(matches):
                raise InputError(advice)
            log.warning("%s", advice)

    def check(self, matches: dict[int, Match]) -> None:
        options, path = self.rows.options, self.rows.table.path
        self.check_shift(matches)
        if not matches:
            raise InputError(
                f"{path}: no report has a recording within {options.pair_minutes:g} minutes. The reports span "
                f"{_span(self.reports_s)}, and the recordings {_span(self.starts_s)}. Check --date-order and "
                "--timezone, or widen --pair-minutes."
            )

    def drop_unpaired(self, matches: dict[int, Match], what: str) -> None:
        """Enter in the ledger what each report was paired with, or why it was not."""
        for position, match in matches.items():
            offset_s = self.starts_s[match.recording] + (match.offset_s or 0) - self.reports_s[position]
            name = clip_label(self.names[match.recording] if self.names else what, self._cut_s(match))
            self.rows.paired.setdefault(position, []).append((name, float(offset_s)))
        outvoted = []
        for position in sorted(set(self.rows.remaining()) - matches.keys()):
            time_s, within_s = self.reports_s[position], self._within_s(position)
            in_reach = (self.starts_s - within_s <= time_s) & (time_s <= self.starts_s + self.lengths_s + within_s)
            reach = "its part of the day" if position in self.rows.reach_s else f"{within_s / 60:g} minutes"
            too_far = f"no {what} within {reach}"
            self.rows.drop([position], f"its {what} went to a nearer report" if in_reach.any() else too_far)
            if in_reach.any() and self.rows.options.target:
                rivals = [other for other, match in matches.items() if in_reach[match.recording]]
                if (self.rows.ratings[rivals] != self.rows.ratings[position]).any():
                    outvoted.append(position)
        if outvoted:
            log.warning(
                "%s: left out %s, where a nearer report with another rating took the %s. If these are corrections, "
                "raise --resubmit-minutes; if they are other people or questions, give --where.",
                *(self.rows.table.path.name, screening.row_list(self.rows.table, outvoted), what),
            )


def clip_label(name: str, from_s: float | None) -> str:
    return name if from_s is None else f"{name} from {from_s:.10g} s"


def _span(seconds: Floats) -> str:
    known = seconds[np.isfinite(seconds)]
    return (
        " to ".join(str(np.datetime64(int(end), "s"))[:10] for end in (min(known), max(known)))
        if len(known)
        else "no dates"
    )


def _implants(sources: Sequence[Source], wanted: Sequence[str]) -> list[tuple[str, ...]]:
    """The channels that each implant gives to a row. Two implants that use the same names are told apart by side."""
    sides: dict[str, set[str]] = {}
    for source in sources:
        for name in source.brain_channels if source.side else ():
            sides.setdefault(name, set()).add(str(source.side))

    def offered(source: Source) -> tuple[str, ...]:
        if wanted:
            return tuple(name for name in wanted if own_name(source, name))
        shared = source.side and any(len(sides[name]) > 1 for name in source.brain_channels)
        return tuple(f"{source.side}_{name}" if shared else name for name in source.brain_channels)

    ranked = Counter(filter(None, map(offered, sources))).most_common()
    if wanted:
        ranked.sort(key=lambda item: -len(item[0]))
    groups: list[tuple[str, ...]] = []
    for names, count in ranked:
        apart = not any(set(names) & set(group) for group in groups)
        if apart and (wanted or 2 * count >= ranked[0][1]):
            groups.append(names)
    return groups


def _usable(catalogue: Catalogue, root: Path) -> list[Source]:
    """Recordings that have a start time. A second copy of one would let two reports share a clip."""
    usable: dict[tuple[object, ...], Source] = {}
    for source in catalogue.sources:
        if source.start is None:
            catalogue.reasons[source.name] = "no start time"
        elif usable.setdefault((source.start, source.digest), source).name != source.name:
            catalogue.reasons[source.name] = "a copy of another recording"
    if not usable:
        raise InputError(
            f"{root}: no recording states its start time, which pairing needs. "
            "List the files in a table with `file`, time and rating columns, and give that as DATA."
        )
    _warn_of_overlap(list(usable.values()))
    return list(usable.values())


def _warn_of_overlap(sources: Sequence[Source]) -> None:
    """One implant cannot record the same channels twice at once."""
    starts_s = clock.to_seconds([source.start for source in sources])
    timed = sorted(
        (str(source.side), source.brain_channels, start_s, source._drift.on_clock(source.duration_s))
        for source, start_s in zip(sources, starts_s, strict=True)
    )
    n_overlaps = sum(one[:2] == later[:2] and later[2] < one[2] + one[3] - 1 for one, later in pairwise(timed))
    if 4 * n_overlaps > len(sources):
        log.warning(
            "%d recordings overlap another of the same channels, and each report takes only one. If they are from "
            "two implants, put them in folders named left and right.",
            n_overlaps,
        )


def pair_clips(root: Path, catalogue: Catalogue, rows: Rows) -> Dataset:
    """One row for each report that has a clip from every implant."""
    options, sources = rows.options, _usable(catalogue, root)
    usual_channels(sources, options.channels)
    groups = _implants(sources, options.channels)
    sfreq = usual_rate([source for source in sources if all(own_name(source, name) for name in groups[0])])
    lengths_s = [source._drift.on_clock(source.duration_s) for source in sources]
    timeline = Timeline.of(rows, [source.start for source in sources], lengths_s)
    timeline = replace(timeline, names=[each.label for each in sources], _drifts=[each._drift for each in sources])
    found: dict[tuple[str, ...], tuple[Timeline, dict[int, Match]]] = {}
    pieces = {names: [piece_of(source, names, sfreq) for source in sources] for names in groups}
    for names in groups:
        fits = [isinstance(piece, Piece) for piece in pieces[names]]
        own = replace(timeline, starts_s=np.where(fits, timeline.starts_s, np.nan))
        matches = own.pair()
        first = found[groups[0]][1] if found else matches
        # Channels recorded at other times, as after reprogramming, are no second implant.
        if options.channels or 2 * len(first.keys() & matches.keys()) >= len(first):
            own.check(matches)
            found[names] = own, matches
        else:
            log.warning("Left out %s, which few reports share with %s.", ", ".join(names), ", ".join(groups[0]))
    if len(found) > 1:
        log.info("Joining %s into one row.", " and ".join(", ".join(names) for names in sorted(found)))
    for names, (own, matches) in found.items():
        own.drop_unpaired(matches, "clip" if len(found) == 1 else f"clip of {names[0]}")
    for index, source in enumerate(sources):
        faults = [pieces[names][index] for names in found]
        fault = None if any(isinstance(each, Piece) for each in faults) else str(faults[0])
        catalogue.reasons[source.name] = fault or "not paired with a row"
    chosen: dict[int, list[Piece]] = {position: [] for position in rows.remaining()}
    for names, (own, matches) in sorted(found.items()):
        for position, row in chosen.items():
            piece, offset_s = pieces[names][matches[position].recording], own._cut_s(matches[position])
            assert isinstance(piece, Piece)
            row.append(piece if offset_s is None else replace(piece, span_s=(offset_s, options.clip_s)))
    dataset, order = rows.dataset(root, catalogue.entries({p.source.name for row in chosen.values() for p in row}))
    channels = options.channels or tuple(name for names in sorted(found) for name in names)
    return with_clips(dataset, [chosen[position] for position in order], channels, sfreq, options.reading())


def rows_of_first_implant(root: Path, catalogue: Catalogue, options: DataOptions) -> Rows | None:
    """Without a diary, a row for each clip of one implant, to pair the other's with. None if one is enough."""
    groups = _implants(catalogue.sources, options.channels) if options.channels else []
    if len(groups) < 2:
        return None
    firsts = [each for each in _usable(catalogue, root) if all(own_name(each, name) for name in groups[0])]
    rows = Rows.numbered(root, len(firsts), options)
    ends = [each.start and each.start + timedelta(seconds=each.duration_s) for each in firsts]
    rows.set_times(clock.device_times(ends, options))
    return rows


def _by_time(measured: Rows, rows: Rows, labels: Sequence[str]) -> dict[int, int]:
    if measured.times is None:
        raise InputError(
            f"{measured.table.path} has no column of dates and times, which pairing with --reports needs. Add one or, "
            f"if its rows are those of {rows.table.path.name} in the same order, give --pair-by position."
        )
    unusable = measured.reasons.keys() | (measured.hourless if measured.dated else set())
    times = [None if at in unusable else time for at, time in enumerate(measured.times)]
    timeline = replace(Timeline.of(rows, times, [0.0] * len(times), dated=measured.dated), names=labels)
    timeline.check(matches := timeline.pair())
    timeline.drop_unpaired(matches, "row of features")
    return {position: match.recording for position, match in matches.items()}


def _require_one_row_a_time(measured: Rows, features: Floats) -> None:
    """A report takes one row, so of several at one time, such as one for each channel, it would take any."""
    seconds = measured.exact_seconds()
    runs = screening.runs_within(seconds, [at for at in measured.remaining() if np.isfinite(seconds[at])], 0)
    if clashes := [run for run in runs if len(run) > 1 and np.ptp(features[run], axis=0).any()]:
        problem = (
            f"{measured.table.path}: {screening.row_list(measured.table, clashes[0])} give different features for one "
            "time, and a report takes one row. Give each time one row, or choose with --where."
        )
        if 4 * len(clashes) > len(runs):
            raise InputError(problem)
        log.warning("%s", problem)


def _by_position(measured: Rows, rows: Rows, labels: Sequence[str]) -> dict[int, int]:
    if len(measured.numbers) != len(rows.numbers):
        raise InputError(
            f"{measured.table.path} has {len(measured.numbers)} rows and {rows.table.path} has {len(rows.numbers)}, "
            "so they cannot be matched by position. Give both the same rows, or give both a column of times."
        )
    partners = dict(zip(rows.numbers, measured.numbers, strict=True))
    places = {number: at for at, number in enumerate(measured.table.rows)}
    matches, offsets_s = {}, {}
    if measured.times and rows.times and measured.dated == rows.dated:
        reports_s, starts_s = clock.on_one_clock(rows.times, measured.times)
        reports_s[list(rows.hourless)] = starts_s[list(measured.hourless)] = np.nan
    else:
        reports_s, starts_s = np.full(len(rows.table), np.nan), np.full(len(measured.table), np.nan)
    for position in rows.remaining():
        if (at := places.get(partners[rows.table.rows[position]])) is None or at in measured.reasons:
            rows.drop([position], NOT_CHOSEN if at is None else measured.reasons[at])
        else:
            offsets_s[position] = offset_s = float(starts_s[at] - reports_s[position])
            matches[position], rows.paired[position] = at, [(labels[at], None if np.isnan(offset_s) else offset_s)]
    if apart := [
        position for position, offset_s in offsets_s.items() if abs(offset_s) > 60 * rows.options.pair_minutes
    ]:
        log.warning(
            "%s: matched by position, %s lie over %g minutes from their features. Are both tables in one order?",
            *(rows.table.path.name, screening.row_list(rows.table, apart), rows.options.pair_minutes),
        )
    return matches


def pair_features(measured: Rows, names: tuple[str, ...], features: Floats, rows: Rows) -> Dataset:
    """One row for each report that has a row of features: near it in time, or in the same place."""
    table, options = measured.table, rows.options
    if options.pair_by == "time":
        _require_one_row_a_time(measured, features)
    labels = [f"{table.path.name} row {number}" for number in table.rows]
    matches = (_by_position if options.pair_by == "position" else _by_time)(measured, rows, labels)
    beside = [name for name in options.confound if options.target and not rows.table.find(name) and table.find(name)]
    rows.options = options.model_copy(update={"confound": tuple(n for n in options.confound if n not in beside)})
    dataset, order = rows.dataset(table.path)
    chosen = [matches[position] for position in order]
    confounds = confounds_of(table, beside, chosen)
    return replace(
        dataset,
        feature_names=names,
        features=features[chosen],
        confounds={**dataset.confounds, **confounds},
        input_sha256=(*dataset.input_sha256, digest_of(features[chosen], *confounds.values())),
        simulated=dataset.simulated or says_simulated(table),
    )
