"""A table's EEG markers: ready values, or the measurements of the recordings that it names."""

import logging
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import TypeVar

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.progress import track
from trainer.data.columns import feature_columns, listed
from trainer.data.options import DataOptions
from trainer.readers import ReadOptions
from trainer.resting.connectivity import FEATURE_NAME
from trainer.resting.measure import Rest, measure_connectivity, measure_paf
from trainer.resting.options import BANDS_HZ, DEFAULT_BAND, Band, RestingOptions
from trainer.sensitivity.columns import numbers
from trainer.tables import Table
from trainer.tables.numbers import is_blank
from trainer.tables.table import name_key

BAND_COLUMN = "paf_band"
_ANY_PAF_HZ = (5.0, 15.0)
_MAX_SHIFT_HZ = 4.0
_BAND_IN_TEXT: dict[Band, str] = {
    "9-11": r"(?<![\d./-])9(\.0)?[^\d/]{1,4}11(?![\d/-])",
    "8-12": r"(?<![\d./-])8(\.0)?[^\d/]{1,4}12(?![\d/-])",
}

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass
class Markers:
    """Each array has a value for each row of the table, NaN where there is none."""

    values: dict[str, Floats] = field(default_factory=dict)
    has_peak: Floats | None = None
    simulated: bool = False
    n_unmeasured: int = 0


def paf_column(table: Table, taken: Collection[str | None] = ()) -> str:
    """The column of pain-free PAF, where the user has not named it."""
    keys = {name_key(name) for name in (*taken, BAND_COLUMN) if name}
    free = [name for name in table.names if name_key(name) not in keys]
    exact = [name for key in ("paf", "pafhz", "file") for name in free if name_key(name) == key]
    alike = [name for name in free if "paf" in name.casefold() and not re.search("(?i)shift|delta|change", name)]
    if not exact and len(alike) != 1:
        raise InputError(
            f"{table.path}: which column holds PAF, or names recordings? Call it `paf` or `file`, or in training "
            f"give --paf. Its columns are: {listed(table.names)}."
        )
    return (exact or alike)[0]


def _band_in(text: str) -> Band | None:
    return next((band for band, pattern in _BAND_IN_TEXT.items() if re.search(pattern, text)), None)


def stated_band(table: Table, columns: Sequence[str], band: Band | None) -> Band | None:
    """The band of the ready values, by `paf_band` or by their names. It must agree with `band`."""
    ready = [name for name in columns if table.is_numeric(name)]
    found = [(_band_in(name), f"column '{name}'") for name in ready]
    if ready and table.find(BAND_COLUMN):
        for position, text in enumerate(table.text(BAND_COLUMN)):
            if not is_blank(text) and not _band_in(text):
                remedy = "Write 9-11 Hz or 8-12 Hz; without the unit, a spreadsheet turns it into a date."
                raise table.error(BAND_COLUMN, position, f"is no PAF band. {remedy}")
            found.append((_band_in(text), f"row {table.rows[position]}"))
    stated = None
    for own, place in found:
        if own and own != (stated or band or own):
            raise InputError(
                f"{table.path}, {place}: this PAF is from {own} Hz, and {stated or band} Hz is needed. Values from "
                "two bands cannot be compared. Measure again in one band, or give the recordings."
            )
        stated = stated or own
    return stated


def _ready_paf(table: Table, name: str, band: Band | None) -> Floats:
    values = numbers(table, name)
    low, high = BANDS_HZ[band] if band else _ANY_PAF_HZ
    if (outside := np.flatnonzero((values < low) | (values > high))).size:
        problem = f"cannot be a PAF from {band} Hz" if band else "is no alpha frequency in Hz"
        raise table.error(name, int(outside[0]), f"{problem}. Check the value and its band, or empty the cell.")
    return values


def ready_shift(table: Table, name: str) -> Floats:
    values = numbers(table, name)
    if (outside := np.flatnonzero(np.abs(values) > _MAX_SHIFT_HZ)).size:
        raise table.error(name, int(outside[0]), "is too large for a shift in Hz. For PAF during pain, use --paf-pain.")
    return values


def _path(table: Table, text: str) -> Path:
    written = table.path.parent / text
    return written if written.exists() else table.path.parent / PureWindowsPath(text).as_posix()


def _measured(
    table: Table,
    columns: Sequence[str],
    measure: Callable[[list[Rest]], T],
    options: RestingOptions,
    reading: ReadOptions,
    markers: Markers,
) -> Iterator[tuple[int, list[str], T]]:
    """For each row that can be measured: its position, its filled columns, and the result. Others get a warning."""
    cells = {name: table.text(name) for name in columns}
    first_row: dict[str, int] = {}
    failures, n_measured = [], 0
    for position, row in enumerate(track(table.rows, "Measuring recordings")):
        filled = [name for name in columns if not is_blank(cells[name][position])]
        if not filled:
            continue
        if first_row.setdefault(cells[filled[0]][position], row) != row:
            log.warning("Rows %d and %d name the same recording.", first_row[cells[filled[0]][position]], row)
        try:
            rests = [Rest.read(_path(table, cells[name][position]), options, reading) for name in filled]
            result = measure(rests)
        except (InputError, OSError) as error:
            failures.append((row, error))
            continue
        n_measured += 1
        markers.simulated |= any(rest.recording.simulated for rest in rests)
        yield position, filled, result
    if failures and not n_measured:
        place = f"{table.path}: no recording can be measured. Row {failures[0][0]}: " if len(table) > 1 else ""
        raise InputError(f"{place}{failures[0][1]}")
    for row, failure in failures:
        log.warning("Row %d is not measured: %s", row, failure)
    markers.n_unmeasured += len(failures)


def paf_markers(table: Table, columns: dict[str, str], options: RestingOptions, reading: ReadOptions) -> Markers:
    """`columns` maps `paf`, and perhaps `paf_pain` and `paf_retest`, to a column of values or of recordings."""
    markers = Markers()
    recorded = {key: name for key, name in columns.items() if not table.is_numeric(name)}
    measured = {name: np.full(len(table), np.nan) for name in recorded.values()}
    if "paf" in recorded:
        markers.has_peak = np.full(len(table), np.nan)
    # The recordings of one visit share an ICA component; a later visit has the cap on anew.
    visits = [["paf", "paf_pain"], ["paf_retest"]] if options.ica else [[key] for key in columns]
    for visit in visits:
        names = [recorded[key] for key in visit if key in recorded]
        rows = _measured(table, names, lambda rests: measure_paf(rests, options), options, reading, markers)
        for position, filled, pafs in rows:
            for name, paf in zip(filled, pafs, strict=True):
                measured[name][position] = paf.hz
                if markers.has_peak is not None and name == recorded["paf"]:
                    markers.has_peak[position] = paf.peak.hz is not None
                for warning in paf.warnings:
                    log.warning("Row %d, %s: %s", table.rows[position], name, warning)
    for key, name in columns.items():
        markers.values[key] = measured[name] if key in recorded else _ready_paf(table, name, options.band)
    if "paf_pain" in columns:
        markers.values["paf_shift"] = markers.values["paf_pain"] - markers.values["paf"]
    return markers


def with_band(table: Table, columns: Sequence[str], options: RestingOptions) -> RestingOptions:
    """The options with the band that holds for these columns. It stays None only for ready values of unknown band."""
    band = stated_band(table, columns, options.band) or options.band
    if band is None and not all(map(table.is_numeric, columns)):
        if any(map(table.is_numeric, columns)):
            raise InputError(f"{table.path} mixes recordings with ready PAF values. Give the values' band with --band.")
        band = DEFAULT_BAND
    return options.model_copy(update={"band": band})


def measured_connectivity(table: Table, options: RestingOptions, reading: ReadOptions) -> Markers:
    """The features of the recordings in `file`. Those of a channel that a subject lacks are NaN."""
    markers = Markers()
    rows = _measured(table, ["file"], lambda rests: measure_connectivity(rests[0], options), options, reading, markers)
    for position, _, (features, notes) in rows:
        for name, value in features.items():
            if name not in markers.values:
                markers.values[name] = np.full(len(table), np.nan)
            markers.values[name][position] = value
        for note in notes:
            log.warning("Row %d: %s", table.rows[position], note)
    return markers


def connectivity_markers(
    table: Table, taken: Collection[str], wanted: DataOptions, options: RestingOptions, reading: ReadOptions
) -> Markers:
    """Columns named as painedge names its features; or else the recordings; or else any other numbers."""
    ours = any(map(FEATURE_NAME.fullmatch, table.names))
    if ours or not table.find("file"):
        pattern = wanted.features or (f"^{FEATURE_NAME.pattern}" if ours else None)
        free = [name for name in table.names if name not in taken]
        names = _matching(free, pattern, table) if pattern else feature_columns(table, wanted, taken)
        return Markers({name: numbers(table, name) for name in names})
    markers = measured_connectivity(table, options, reading)
    markers.values = {name: markers.values[name] for name in _matching(sorted(markers.values), wanted.features, table)}
    return markers


def _matching(names: Sequence[str], pattern: str | None, table: Table) -> list[str]:
    found = [name for name in names if re.search(pattern or "", name, re.IGNORECASE)]
    if not found:
        raise InputError(
            f"{table.path}: no feature matches --features '{pattern or ''}'. It gives: {listed(names, 8)}."
        )
    return found
