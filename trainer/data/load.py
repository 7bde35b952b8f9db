"""DATA to a data set: a feature table, a clip list, or recordings with or without a diary."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.progress import track
from trainer.data import clock
from trainer.data._blocks import in_windows
from trainer.data._labels import labelled_blocks, table_of_recordings
from trainer.data._ratings import without_rating_copies
from trainer.data.catalogue import Catalogue, Source, catalogue_of
from trainer.data.clips import Piece, decoder_channels, piece_of, usual_channels, usual_rate, with_clips
from trainer.data.columns import feature_columns, looks_like_no_feature, matching_rows
from trainer.data.dataset import Dataset
from trainer.data.diary import clip_label, diary_of, pair_clips, pair_features, read_diary, rows_of_first_implant
from trainer.data.logged import device_logs, from_logs
from trainer.data.memory import InMemory
from trainer.data.mixtures import refuse_other_patient, refuse_several_people
from trainer.data.options import DataOptions
from trainer.data.rows import Rows, digest_of
from trainer.data.stimulation import with_stimulation
from trainer.readers.channels import NoSignalError
from trainer.readers.formats import is_named_as_recording, main_file, recognise
from trainer.readers.sample_times import NoRateError
from trainer.recording import Recording
from trainer.tables import Table, read_table
from trainer.tables.identifiers import names_a_person
from trainer.tables.table import name_key
from trainer.tables.text import marked_encoding

_HEAD_BYTES = 2**16

log = logging.getLogger(__name__)


Data = Path | str | InMemory


class NoFeaturesError(InputError):
    """The data hold signal, where a table of features is needed."""


def load_dataset(
    path: Data, options: DataOptions, *, columns: Sequence[str] | None = None, channels: Sequence[str] | None = None
) -> Dataset:
    """Rows in time order, with a ledger of every row and file.

    To score with a decoder, give what it takes: `columns` from a table of features, `channels` from recordings, or
    both if it takes either. Without `options.target` no rating is needed.
    A row whose features or recording cannot be had is left out, and the ledger says why.
    """
    data = path if isinstance(path, InMemory) else InMemory(Path(path))
    if data.diary is not None:
        options = options.model_copy(update={"reports": data.diary.path})
    if options.reports and (options.label or options.blocks):
        raise InputError("Blocks carry their own ratings. Leave out --reports, or else --label and --blocks.")
    # A folder is slow to read, so a fault in its diary is found first.
    diary = _diary(data, options) if data.table is None and data.path.is_dir() else None
    found = _contents(data, options, columns, channels)
    dataset = _dataset(data, found, options, columns, channels, diary)
    if dataset.blocks is not None:  # another target would give its windows other numbers
        return dataset
    if options.blocks or options.label:
        raise InputError(
            f"{data.path} holds no signal to cut into blocks. To hold out its rows together, give --group."
        )
    return replace(dataset, labelled_by=partial(_labelled_by, data, found, options, columns, dataset.channels))


def _dataset(
    data: InMemory,
    found: Table | Catalogue,
    options: DataOptions,
    columns: Sequence[str] | None,
    channels: Sequence[str] | None,
    diary: Rows | None = None,
) -> Dataset:
    if options.label:
        return with_stimulation(_from_labels(data, found, options, channels), options)
    if isinstance(found, Table):
        return with_stimulation(_from_table(data, found, options, columns, channels), options)
    rows = diary or _diary(data, options)
    return with_stimulation(_from_catalogue(data.path, found, rows, options, columns, channels), options)


def _labelled_by(
    data: InMemory,
    found: Table | Catalogue,
    options: DataOptions,
    columns: Sequence[str] | None,
    channels: tuple[str, ...],
    target: str,
) -> Dataset:
    changes = {"target": target, "rating_max": None, "confound": (), "higher_is_better": (), "channels": channels}
    return _dataset(data, found, options.model_copy(update=changes), columns, None)


def _contents(
    data: InMemory, options: DataOptions, columns: Sequence[str] | None, channels: Sequence[str] | None
) -> Table | Catalogue:
    """What DATA holds. Only a CSV file of numbers could be either samples or a table, and its reader settles which."""
    path = data.path
    if data.table is not None:
        return data.table
    if data.catalogue:
        return data.catalogue
    if data.recordings:
        _require_ratings(path, options)
        catalogue = Catalogue(held=data.recordings)
        for name in data.recordings:
            catalogue.read(Path(name), name, options.reading())
        return catalogue
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a feature table, a clip list, or a folder of recordings.")
    found = recognise(main_file(path) or path)
    if found == "csv" and not _is_asked_as_table(path, options, columns):
        try:
            return catalogue_of(path, options.reading())
        except InputError as error:
            cannot_pair = options.reports and isinstance(error, NoRateError)
            if not (isinstance(error, NoSignalError) or cannot_pair or (columns and not channels)):
                raise
    elif found != "csv" and (found or not path.is_file() or is_named_as_recording(path)):
        _require_ratings(path, options)
        return catalogue_of(path, options.reading(), options.reports)
    return read_table(path, encoding=options.encoding, sheet=options.sheet)


def _is_asked_as_table(path: Path, options: DataOptions, columns: Sequence[str] | None) -> bool:
    """Whether the options choose among a CSV file's columns, or its header names files or a decoder's features."""
    is_rated = options.target and not options.reports
    if not options.label and (options.features or options.pair_by == "position" or is_rated):
        return True
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    text = head.decode(marked_encoding(head) or options.encoding or "utf-8", errors="replace")
    cells = set(map(name_key, re.split(r'[,;|\t\r\n"]', text))) if columns else set()
    return bool(re.search(r"(?i)\bfile\b", text[:4096])) or any(name_key(name) in cells for name in columns or ())


def _require_ratings(path: Path, options: DataOptions) -> None:
    if options.target and not (options.reports or options.label):
        raise InputError(
            f"{path} holds recordings but no ratings. Give the pain diary with --reports, or give a clip list as DATA. "
            "If the recordings mark their blocks, name those with --label."
        )


def _diary(data: InMemory, options: DataOptions) -> Rows | None:
    if data.diary is not None:
        return diary_of(data.diary, options)
    return read_diary(options.reports, options) if options.reports else None


def _for_decoder(options: DataOptions, catalogue: Catalogue, channels: Sequence[str] | None) -> DataOptions:
    if not channels:
        return options
    return options.model_copy(update={"channels": decoder_channels(catalogue.sources, channels, options.channels)})


def _from_catalogue(
    path: Path,
    catalogue: Catalogue,
    rows: Rows | None,
    options: DataOptions,
    columns: Sequence[str] | None,
    channels: Sequence[str] | None,
) -> Dataset:
    columns = None if channels else columns
    for_logs = options.model_copy(update={"channels": options.channels or tuple(channels or ())})
    if (logged := from_logs(path, catalogue, rows, for_logs, columns)) is not None:
        return logged
    _require_sources(path, catalogue)
    if columns is not None:
        raise NoFeaturesError(
            f"{path} holds signal, but a table of features is needed, with columns such as {columns[0]}."
        )
    options = _for_decoder(options, catalogue, channels)
    rows = replace(rows, options=options) if rows else rows_of_first_implant(path, catalogue, options)
    dataset = pair_clips(path, catalogue, rows) if rows else _from_recordings(path, catalogue, options)
    return replace(dataset, device_logs=device_logs(catalogue, options))


def _from_table(
    data: InMemory, table: Table, options: DataOptions, columns: Sequence[str] | None, channels: Sequence[str] | None
) -> Dataset:
    """Features or listed clips, with their ratings beside them or in a diary."""
    is_list = _lists_clips(table, options) and not any(map(table.find, columns or ()))
    if is_list and columns and not channels:
        raise NoFeaturesError(f"{table.path} lists clips, but features are needed, in columns such as {columns[0]}.")
    diary = None
    if options.reports and options.target and options.reports.resolve() != table.path.resolve():
        rows, diary = _rows_and_diary(data, table, options)
    else:
        rows = Rows.of(table, options)
    if not is_list:
        dataset = pair_features(rows, *_features(rows, columns), diary) if diary else _from_features(rows, columns)
        return dataset if columns else without_rating_copies(dataset, options)
    catalogue, sources, spans = _listed_sources(rows, data.recordings)
    rated = diary or rows
    rated.options = _for_decoder(rated.options, catalogue, channels)
    if diary is None:
        return _from_sources(rows, catalogue, sources, spans)
    if spans:
        raise InputError(f"{table.path}: with --reports, clips are cut at each report. Remove start_s and duration_s.")
    times = rows.times or [None] * len(rows.table)
    catalogue.sources = [replace(source, start=times[at] or source.start) for at, source in sources.items()]
    return pair_clips(table.path, catalogue, diary)


def _from_labels(
    data: InMemory, found: Table | Catalogue, options: DataOptions, channels: Sequence[str] | None
) -> Dataset:
    """The blocks that are marked in recordings, or in those that a table lists."""
    unrated = options.model_copy(update={"target": None, "since": None, "until": None})
    if isinstance(found, Table):
        listed = Rows.of(found, unrated)
        timing = [name for name in listed.taken if name not in map(found.find, options.confound)]
        catalogue, sources, within = _listed_sources(listed, data.recordings)
        for position, source in sources.items():  # a row's time is that of its first sample
            if time := listed.times and listed.times[position]:
                sources[position] = replace(source, start=time - timedelta(seconds=within.get(position, (0,))[0]))
        table = listed.table
        for name in timing:
            table = table.with_column(name, [""] * len(table))
    else:
        _require_sources(data.path, found)
        catalogue, table, within = found, table_of_recordings(data.path, found.sources), {}
        sources = {at: found.sources[at] for at in np.flatnonzero(matching_rows(table, options.where)).tolist()}
    table, recordings, spans = labelled_blocks(table, sources, within, options)
    changes = {"where": (), "time": None, "blocks": True}
    rows = Rows.of(table, _for_decoder(options, catalogue, channels).model_copy(update=changes))
    return _from_sources(rows, catalogue, {at: recordings[at] for at in rows.remaining()}, dict(enumerate(spans)))


def _rows_and_diary(data: InMemory, table: Table, options: DataOptions) -> tuple[Rows, Rows]:
    """`--where` and `--time` are the diary's. The table shares those that name a column of people, or of its times."""
    assert options.reports and options.target
    written = data.diary or read_table(options.reports, encoding=options.encoding, sheet=options.sheet)
    columns = {condition: condition.partition("=")[0].removesuffix("!") for condition in options.where}
    own = [c for c, name in columns.items() if table.find(name) and (names_a_person(name) or not written.find(name))]
    theirs = [condition for condition, name in columns.items() if condition not in own or written.find(name)]
    diary = diary_of(written, options.model_copy(update={"where": tuple(theirs)}))
    changes = {
        "target": None,
        "where": tuple(own),
        "since": None,
        "until": None,
        "time": options.time if table.find(options.time or "") else None,
        "timezone": options.device_timezone or options.timezone,
        "reports": None if options.pair_by == "position" else options.reports,
    }
    rows = Rows.of(table, options.model_copy(update=changes))
    refuse_several_people(rows.table, rows.remaining(), rows.chosen_columns)
    refuse_other_patient(rows.table, diary.table)
    scales = [scale.column for scale in diary.target.scales] if diary.target else [options.target]
    rows.taken += filter(None, map(table.find, scales))
    return rows, diary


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
    features = np.column_stack([table.measurements(name) for name in names])
    rows.taken += [table.require(name) for name in names]
    for name, values in zip(names, features.T, strict=True):
        rows.drop(np.flatnonzero(~np.isfinite(values)), f"no value for {name}")
    return names, features


def _from_features(rows: Rows, columns: Sequence[str] | None) -> Dataset:
    names, features = _features(rows, columns)
    dataset, order = rows.dataset(rows.table.path)
    hashes = (*dataset.input_sha256, digest_of(features[order]))
    return replace(dataset, feature_names=names, features=features[order], input_sha256=hashes)


def _from_recordings(path: Path, catalogue: Catalogue, options: DataOptions) -> Dataset:
    """One row for each recording."""
    rows = Rows.numbered(path, len(catalogue.sources), options)
    return _from_sources(rows, catalogue, dict(enumerate(catalogue.sources)), {})


def _listed_sources(
    rows: Rows, held: Mapping[str, Recording]
) -> tuple[Catalogue, dict[int, Source], dict[int, tuple[float, float]]]:
    """The recording that each row of a clip list names, and the span of it if the row gives one."""
    table, options = rows.table, rows.options
    extras = {name: table.numbers(name) for name in ("start_s", "duration_s", "recording") if table.find(name)}
    rows.taken += [table.require(name) for name in ("file", *extras)]
    catalogue, names = Catalogue(held=held), table.text("file")
    files: dict[str, list[Source]] = {}
    sources, spans = {}, {}
    rows.drop((position for position, name in enumerate(names) if not name), "no file named")
    for position in track(rows.remaining(), "Reading recordings"):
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
            unstated_s = source.duration_s if options.blocks or options.label else options.clip_s
            spans[position] = start_s, length_s = given.get("start_s", 0), given.get("duration_s", unstated_s)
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
    _note_clips(rows, pieces)
    dataset, order = rows.dataset(rows.table.path, catalogue.entries({piece.source.name for piece in pieces.values()}))
    chosen = [pieces[position] for position in order]
    if options.blocks:
        dataset, chosen = in_windows(dataset, chosen, options)
    return with_clips(dataset, [[piece] for piece in chosen], channels, sfreq, options.reading())


def _note_clips(rows: Rows, pieces: dict[int, Piece]) -> None:
    """The ledger has each row's clip, and how far the recording's own start lies from the row's time."""
    times = [rows.times[at] if rows.times and rows.dated and at not in rows.hourless else None for at in pieces]
    starts = clock.device_times([piece.source.start for piece in pieces.values()], rows.options)
    for (position, piece), time_s, start_s in zip(pieces.items(), *clock.on_one_clock(times, starts), strict=True):
        from_s = piece.span_s and piece.span_s[0]
        offset_s = float(start_s + piece.source._drift.on_clock(from_s or 0) - time_s)
        rows.paired[position] = [(clip_label(piece.source.label, from_s), None if np.isnan(offset_s) else offset_s)]


def _time_by_recordings(rows: Rows, pieces: dict[int, Piece]) -> None:
    """With no column of times, the recordings' own serve, unless some lack one or they are an anonymiser's constant.

    Clips that are cut from runs with one start would interleave, as if the runs were one recording.
    """
    starts = {piece.source.digest: piece.source.start for piece in pieces.values()}
    alike = {start.tzinfo is None for start in starts.values() if start}
    n_needed = len(starts) if any(piece.span_s for piece in pieces.values()) else len(starts) // 2 + 1
    if all(starts.values()) and len(alike) == 1 and len(set(starts.values())) >= n_needed:
        times = {
            position: piece.source.start + timedelta(seconds=piece.source._drift.on_clock(piece._start_s))
            for position, piece in pieces.items()
            if piece.source.start
        }
        rows.set_times(clock.device_times([times.get(position) for position in range(len(rows.table))], rows.options))
