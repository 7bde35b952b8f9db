"""DATA to a data set: a feature table, a clip list, or recordings with or without a diary."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path, PureWindowsPath

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.data import clock
from trainer.data.catalogue import RECORDING_SUFFIXES, Catalogue, Source, catalogue_of
from trainer.data.clips import Piece, piece_of, usual_channels, usual_rate, with_clips
from trainer.data.columns import feature_columns, looks_like_no_feature
from trainer.data.dataset import Dataset
from trainer.data.diary import pair_clips, pair_features, read_diary, rows_of_first_implant
from trainer.data.logged import from_logs
from trainer.data.options import DataOptions
from trainer.data.rows import Rows
from trainer.readers import read_recordings
from trainer.readers.channels import NoSignalError
from trainer.readers.formats import main_file, recognise
from trainer.tables import Table, read_table
from trainer.tables.text import marked_encoding

log = logging.getLogger(__name__)


def load_dataset(path: Path | str, options: DataOptions, *, columns: Sequence[str] | None = None) -> Dataset:
    """Rows in time order, with a ledger of every row and file.

    `columns` names the exact features to take from a table. Without `options.target` no rating is needed.
    A row whose features or recording cannot be had is left out, and the ledger says why.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a feature table, a clip list, or a folder of recordings.")
    if _is_table(path, options, columns):
        table = read_table(path, encoding=options.encoding, sheet=options.sheet)
        if options.reports and options.target and options.reports.resolve() != path.resolve():
            return _with_diary(table, read_diary(options.reports, options), columns)
        if columns is None and _lists_clips(table, options):
            listing = Rows.of(table, options)
            return _from_sources(listing, *_listed_sources(listing))
        return _from_features(Rows.of(table, options), columns)
    if options.target and not options.reports:
        raise InputError(
            f"{path} holds recordings but no ratings. Give the pain diary with --reports, or give a clip list as DATA."
        )
    rows = read_diary(options.reports, options) if options.reports else None
    catalogue = catalogue_of(path, options.reading(), options.reports)
    if (logged := from_logs(path, catalogue, rows, options, columns)) is not None:
        return logged
    if columns is not None:
        raise InputError(f"{path} holds signal, but a table of features is needed, with columns such as {columns[0]}.")
    _require_sources(path, catalogue)
    rows = rows or rows_of_first_implant(path, catalogue, options)
    return pair_clips(path, catalogue, rows) if rows else _from_recordings(path, catalogue, options)


def _is_table(path: Path, options: DataOptions, columns: Sequence[str] | None) -> bool:
    """A CSV file of numbers could be samples. It is not if it names files, or its columns are asked for."""
    found = recognise(main_file(path) or path)
    if found != "csv":
        return found is None and path.is_file() and path.suffix.lower() not in RECORDING_SUFFIXES
    if columns is not None or options.features or (options.target and not options.reports):
        return True
    with path.open("rb") as stream:
        head = stream.read(4096)
    if re.search(r"(?i)\bfile\b", head.decode(marked_encoding(head) or "utf-8", errors="replace")):
        return True
    try:
        read_recordings(path, options.reading())
    except InputError as error:
        return isinstance(error, NoSignalError)
    return False


def _lists_clips(table: Table, options: DataOptions) -> bool:
    """A table of features may say which file each row came from. `--features` then chooses among its columns."""
    chosen = (name for name in table.names if options.features and re.search(options.features, name, re.IGNORECASE))
    return bool(table.find("file")) and not any(table.is_numeric(n) and not looks_like_no_feature(n) for n in chosen)


def _require_sources(path: Path, catalogue: Catalogue) -> None:
    if not catalogue.sources:
        counts = "; ".join(f"{reason} ({n})" for reason, n in Counter(catalogue.reasons.values()).most_common(3))
        raise InputError(f"{path} gives no recording: {counts or 'it is empty'}. `painedge inspect` shows each file.")


def _features(rows: Rows, columns: Sequence[str] | None) -> tuple[tuple[str, ...], Floats]:
    table = rows.table
    names = feature_columns(table, rows.options, rows.taken) if columns is None else tuple(columns)
    features = np.column_stack([table.numbers(name) for name in names])
    rows.taken += [table.require(name) for name in names]
    for name, values in zip(names, features.T, strict=True):
        rows.drop(np.flatnonzero(~np.isfinite(values)), f"no value for {name}")
    return names, features


def _from_features(rows: Rows, columns: Sequence[str] | None) -> Dataset:
    names, features = _features(rows, columns)
    dataset, order = rows.dataset(rows.table.path)
    return replace(dataset, feature_names=names, features=features[order])


def _with_diary(table: Table, diary: Rows, columns: Sequence[str] | None) -> Dataset:
    """Features or listed clips that have times, with their ratings in another file."""
    options = diary.options
    own = {"target": None, "where": (), "time": options.time if table.find(options.time or "") else None}
    rows = Rows.of(table, options.model_copy(update=own | {"timezone": options.device_timezone or options.timezone}))
    if columns is None and _lists_clips(table, options):
        catalogue, sources, spans = _listed_sources(rows)
        if spans:
            raise InputError(
                f"{table.path}: with --reports, clips are cut at each report. Remove start_s and duration_s."
            )
        times = rows.times or [None] * len(table)
        catalogue.sources = [replace(source, start=times[at] or source.start) for at, source in sources.items()]
        return pair_clips(table.path, catalogue, diary)
    if rows.times is None:
        raise InputError(f"{table.path} has no column of dates and times, which pairing with --reports needs. Add one.")
    if options.target and table.find(options.target):
        rows.taken.append(table.require(options.target))
    return pair_features(rows, *_features(rows, columns), diary)


def _from_recordings(path: Path, catalogue: Catalogue, options: DataOptions) -> Dataset:
    """One row for each recording."""
    rows = Rows.numbered(path, len(catalogue.sources), options)
    return _from_sources(rows, catalogue, dict(enumerate(catalogue.sources)), {})


def _listed_sources(rows: Rows) -> tuple[Catalogue, dict[int, Source], dict[int, tuple[float, float]]]:
    """The recording that each row of a clip list names, and the span of it if the row gives one."""
    table, options = rows.table, rows.options
    extras = {name: table.numbers(name) for name in ("start_s", "duration_s", "recording") if table.find(name)}
    rows.taken += [table.require(name) for name in ("file", *extras)]
    catalogue, names = Catalogue(), table.text("file")
    files: dict[str, list[Source]] = {}
    sources, spans = {}, {}
    rows.drop((position for position, name in enumerate(names) if not name), "no file named")
    for position in rows.remaining():
        name = names[position]
        if name not in files:
            written = table.path.parent / name
            path = written if written.exists() else table.path.parent / PureWindowsPath(name).as_posix()
            files[name] = catalogue.add(path, name, options.reading())
        given = {key: values[position] for key, values in extras.items() if np.isfinite(values[position])}
        found, number = files[name], given.get("recording", 1)
        if not found:
            rows.drop([position], catalogue.reasons[name])
            continue
        if (len(found) > 1 and "recording" not in given) or number not in range(1, len(found) + 1):
            remedy = "Say which in a column `recording`, counted from 1 as `painedge inspect` lists them."
            raise table.error("file", position, f"holds {len(found)} recording{'s' * (len(found) > 1)}. {remedy}")
        sources[position] = source = found[int(number) - 1]
        if "start_s" in given or given.get("duration_s", np.inf) < source.duration_s - 1:
            spans[position] = start_s, length_s = given.get("start_s", 0), given.get("duration_s", options.clip_s)
            if not 0 <= start_s < source.duration_s or not 0 < length_s < 1e9:
                problem = f"gives no clip within the recording's {source.duration_s:g} s. Correct the row."
                raise table.error("start_s" if 0 < length_s < 1e9 else "duration_s", position, problem)
    if not catalogue.sources and any(table.is_numeric(n) and not looks_like_no_feature(n) for n in table.names):
        log.warning("The column `file` makes this a clip list. To train on its own columns, give --features.")
    _require_sources(table.path, catalogue)
    return catalogue, sources, spans


def _from_sources(
    rows: Rows, catalogue: Catalogue, sources: dict[int, Source], spans: dict[int, tuple[float, float]]
) -> Dataset:
    options = rows.options
    channels = usual_channels(list(sources.values()), options.channels)
    sfreq = usual_rate(list(sources.values()))
    pieces: dict[int, Piece] = {}
    for position, source in sources.items():
        if isinstance(piece := piece_of(source, channels, sfreq), Piece):
            pieces[position] = replace(piece, span_s=spans.get(position))
        else:
            rows.drop([position], piece)
            catalogue.reasons[source.name] = piece
    if rows.sort_key is None:
        _time_by_recordings(rows, pieces)
    dataset, order = rows.dataset(rows.table.path, catalogue.entries({piece.source.name for piece in pieces.values()}))
    return with_clips(dataset, [[pieces[position]] for position in order], channels, sfreq, options.reading())


def _time_by_recordings(rows: Rows, pieces: dict[int, Piece]) -> None:
    """With no column of times, the recordings' own serve, unless some lack one or they are an anonymiser's constant."""
    starts = {piece.source.digest: piece.source.start for piece in pieces.values()}
    alike = {start.tzinfo is None for start in starts.values() if start}
    if all(starts.values()) and len(alike) == 1 and 2 * len(set(starts.values())) > len(starts):
        times = {
            position: piece.source.start + timedelta(seconds=piece.span_s[0] if piece.span_s else 0)
            for position, piece in pieces.items()
            if piece.source.start
        }
        rows.set_times(clock.device_times([times.get(position) for position in range(len(rows.table))], rows.options))
