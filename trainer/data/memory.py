"""DataFrames, arrays and MNE objects as the tables and recordings that files give, so that both go one way."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from trainer.data.catalogue import Catalogue
from trainer.readers import ReadOptions, read_recordings
from trainer.readers.channels import distinct, kind_of, microvolts_per, warn_of_scale
from trainer.readers.formats import checked
from trainer.recording import Recording
from trainer.tables import Table
from trainer.tables.files import MAX_CELLS, as_cell, table_of
from trainer.tables.numbers import Cell

_FORMS = "a path, a DataFrame, an array of features or of clips, MNE Raw or Epochs, or a list of Raw"
_TIME_NAMES = {"datetime": "time", "date": "time", "period": "time", "timedelta": "study_day"}


@dataclass(frozen=True)
class InMemory:
    """DATA of which some part is no file. `path` is the file or folder, or else what messages call the data.

    The `file` column of `table`, if it has one, names the `recordings`. `diary` stands in for `--reports`.
    `catalogue` is the folder, if it has been read already.
    """

    path: Path
    table: Table | None = None
    recordings: Mapping[str, Recording] = field(default_factory=dict)
    diary: Table | None = None
    catalogue: Catalogue | None = None

    def __str__(self) -> str:
        return str(self.path)


def in_memory(
    data: Any,
    target: str | None = None,
    ratings: Any = None,
    times: Any = None,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    reports: Any = None,
    units: Any = None,
) -> Path | InMemory:
    """Anything that a user may hold, as DATA for `load_dataset`.

    data: a path; a DataFrame; features (rows, features); signal (clips, channels, samples) at `sfreq`, in `units`;
        MNE Epochs, whose metadata become columns; or one or a list of MNE Raw or Recording.
    ratings, times: one for each row or clip. They become the columns `target` (by default `rating`) and `time`.
    names: an array's features or channels.
    reports: a diary as a DataFrame, to pair by time.
    """
    if isinstance(reports, str | os.PathLike):
        raise InputError("A diary on disk is given as the option `reports`; here it must be a DataFrame.")
    diary = None if reports is None else frame_table(reports, "the diary")
    named = ((target or "rating", ratings), (_time_name(times) or "time", times))
    given = {name: values for name, values in named if values is not None}
    if isinstance(data, str | os.PathLike | InMemory):
        if given or names:
            raise InputError(f"{data} states its own ratings, times and names. Give those only with data in memory.")
        held = data if isinstance(data, InMemory) else InMemory(Path(data))
        if diary is None:
            return data if isinstance(data, InMemory) else held.path
        return InMemory(held.path, held.table, held.recordings, diary)
    if names and (_is_frame(data) or _holds_signal(data)):
        raise InputError("`names` is for an array, and this data has its own. Choose with `features` or `channels`.")
    recordings: dict[str, Recording] = {}
    if _is_frame(data):
        for name, values in given.items():
            _refuse_other_order(data, name, values)
        label, columns = "the DataFrame", _frame_columns(data)
    elif _holds_signal(data) or _numbers(data).ndim == 3:
        found = as_recordings(data, ReadOptions(sfreq=sfreq, units=units), names)
        label, recordings = "the signal", {f"clip {number}": each for number, each in enumerate(found, 1)}
        metadata: Any = getattr(data, "metadata", None)
        columns = _frame_columns(metadata.reset_index(drop=True)) if _is_frame(metadata) else []
        if not (columns or given):
            return InMemory(Path(label), None, recordings, diary)
        columns = [("file", list(recordings)), *(column for column in columns if column[0].casefold() != "file")]
    else:
        features = _numbers(data)
        if features.ndim != 2 or (names and len(names) != features.shape[1]):
            raise InputError(
                f"The array is shaped {features.shape}. Give (rows, features) or (clips, channels, samples), "
                "and one name for each feature if any."
            )
        names = names or [f"power_{number}" for number in range(1, features.shape[1] + 1)]
        label, columns = "the array", list(zip(map(str, names), features.T.tolist(), strict=True))
    for name, values in given.items():
        if np.ndim(values) != 1 or (columns and len(values) != len(columns[0][1])):
            raise InputError(
                f"{label} has {len(columns[0][1])} rows; '{name}' is shaped {np.shape(values)}. Give one for each."
            )
        cells = _cells(values)  # the column that these came from must not stay as a feature
        columns = [*(column for column in columns if column[0] != name and column[1] != cells), (name, cells)]
    return InMemory(Path(label), _table(columns, label), recordings, diary)


def as_recordings(data: Any, options: ReadOptions | None = None, names: Sequence[str] | None = None) -> list[Recording]:
    """Every channel of a path, MNE Raw or Epochs, Recording, list of these, or array (by default of microvolts).

    Each epoch is a recording. An array is (channels, samples) or (clips, channels, samples), and needs `options.sfreq`.
    """
    options, label = options or ReadOptions(), Path("the signal")
    if isinstance(data, str | os.PathLike):
        return read_recordings(Path(data), options, auxiliary=True, split_epochs=True)
    if isinstance(data, list | tuple) and _holds_signal(data):
        return [recording for each in data for recording in as_recordings(each, options)]
    if isinstance(data, Recording):
        found = [data]
    elif _holds_signal(data):
        from trainer.readers.mne_formats import from_epochs, from_raw

        found = from_epochs(data, "fif") if hasattr(data, "event_id") else [from_raw(label, data, _format_of(data))]
    else:
        clips_uv = _numbers(data)
        clips_uv = clips_uv[None] if clips_uv.ndim == 2 else clips_uv
        is_shaped = clips_uv.ndim == 3 and clips_uv.shape[1] <= clips_uv.shape[2]
        if not is_shaped or not options.sfreq or (names and len(names) != clips_uv.shape[1]):
            raise InputError(
                f"The array is shaped {np.shape(data)}. Give microvolts as (clips, channels, samples), their rate as "
                "sfreq, and one name for each channel if any."
            )
        if options.units:
            clips_uv = clips_uv * microvolts_per(options.units)
        elif clips_uv.size:
            warn_of_scale(label, clips_uv[0])
        channels = distinct(names or [""] * clips_uv.shape[1])
        kinds = tuple(map(kind_of, channels))
        found = [Recording(clip_uv, options.sfreq, channels, "array", kinds=kinds) for clip_uv in clips_uv]
    if not found:
        raise InputError("The signal holds no clips. Give at least one.")
    return [checked(label, recording, options) for recording in found]


def frame_table(frame: Any, label: str = "the DataFrame") -> Table:
    """The table that saving a DataFrame as CSV would give, so its rows are numbered from 2."""
    if not _is_frame(frame):
        raise InputError(f"{label} is a {type(frame).__name__}. Give a DataFrame or a path.")
    return _table(_frame_columns(frame), label)


def _format_of(raw: Any) -> str:
    """MNE calls every start UTC, though these formats keep the recorder's wall clock."""
    known = {"RawEDF": "edf", "RawBDF": "bdf", "RawBrainVision": "brainvision", "RawEEGLAB": "eeglab"}
    return known.get(type(raw).__name__, "fif")


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def _holds_signal(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and all(map(_holds_signal, data))
    return isinstance(data, Recording) or (hasattr(data, "ch_names") and hasattr(data, "annotations"))


def _refuse_other_order(frame: Any, name: str, values: Any) -> None:
    """pandas would pair these by label and scikit-learn by position, so neither is assumed."""
    if hasattr(values, "iloc") and not values.index.equals(frame.index) and set(values.index) == set(frame.index):
        raise InputError(
            f"'{name}' has the DataFrame's index in another order. To pair by label, give it as "
            "`series.loc[frame.index]`; to pair by position, as `series.to_numpy()`."
        )


def _time_name(values: Any) -> str | None:
    """The name under which a column of this type is read as times, or as elapsed days."""
    if np.ndim(values) != 1:
        return None
    import pandas as pd

    return _TIME_NAMES.get(pd.api.types.infer_dtype(values).removesuffix("64"))


def _numbers(data: Any) -> Any:
    """Floats, with NaN for what a mask hides."""
    if getattr(getattr(data, "dtype", None), "kind", "") == "c":
        raise InputError("The array holds complex numbers. Give real ones, such as their power.")
    try:
        return np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The data is a {type(data).__name__} that holds no array of numbers. Give {_FORMS}."
        ) from None


def _frame_columns(frame: Any) -> list[tuple[str, list[Cell]]]:
    """An index is a column if it has a name or holds times. Stacked names are joined."""
    columns = [(name, frame.iloc[:, position]) for position, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = _time_name(values) if name is None else name
        if name is not None and name not in frame.columns.tolist():
            columns.insert(level, (name, values))
    return [(_name(name), _cells(values)) for name, values in columns]


def _name(name: Any) -> str:
    parts = [str(part) for part in name if not str(part).startswith("Unnamed: ")] if isinstance(name, tuple) else [name]
    return " ".join(" ".join(map(str, parts)).split())


def _cells(values: Any) -> list[Cell]:
    import pandas as pd

    return [_cell(value) for value in pd.Series(values).astype(object).where(pd.notna(pd.Series(values)), None)]


def _cell(value: Any) -> Cell:
    value = getattr(value, "start_time", value)  # of a pandas Period
    if isinstance(value, datetime):  # as text, which keeps its offset and its fraction of a second
        return datetime.isoformat(value)
    if isinstance(value, timedelta):
        return value / timedelta(days=1)
    return as_cell(value.item() if isinstance(value, np.generic) else value)


def _table(columns: Sequence[tuple[str, Sequence[Cell]]], label: str) -> Table:
    if not columns or not 0 < len(columns) * len(columns[0][1]) <= MAX_CELLS:
        raise InputError(f"{label} is empty, or over the limit of {MAX_CELLS:,} cells. Give one patient's rows.")
    names, cells = zip(*columns, strict=True)
    return table_of(Path(label), names, list(enumerate(zip(*cells, strict=True), 2)), len(names))
