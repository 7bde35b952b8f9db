"""Scoring new people with a sensitivity bundle."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats
from edge.bundle import Bundle
from edge.errors import InputError
from edge.stages._inference import score_features
from trainer.data.columns import listed
from trainer.data.load import Data
from trainer.data.memory import InMemory
from trainer.data.options import DataOptions
from trainer.readers.formats import list_files, main_file, recognise
from trainer.resting.connectivity import FEATURE_NAME
from trainer.resting.options import RestingOptions
from trainer.sensitivity import columns, markers
from trainer.sensitivity.cohort import MAX_MISSING, as_inputs
from trainer.sensitivity.manifest import SensitivityManifest
from trainer.sensitivity.markers import Markers
from trainer.tables import Table, read_table

log = logging.getLogger(__name__)


def _lists_subjects(data: Path, manifest: SensitivityManifest, options: DataOptions) -> bool:
    """Samples and subjects are both rows of numbers, so the header decides."""
    try:
        table = read_table(data, encoding=options.encoding)
    except InputError:
        return False
    wanted = ("file", manifest.inputs.paf or "file", *manifest.features)
    return any(map(table.find, wanted)) or any("paf" in name.casefold() for name in table.names)


def _as_table(data: Path, manifest: SensitivityManifest, options: DataOptions) -> tuple[Table, list[str] | None]:
    """The table of subjects; or, for a recording or a folder of them, a table made up of their names."""
    found, inputs = recognise(main_file(data) or data), manifest.inputs
    if (found is None and not data.is_dir()) or (found == "csv" and _lists_subjects(data, manifest, options)):
        return columns.read_subjects(data, options), None
    extra = [term for term in inputs.covariates if term in manifest.features]
    if extra := [*extra, *filter(None, (inputs.paf_pain, inputs.shift))]:
        raise InputError(
            f"This model also takes {', '.join(extra)}, which {data} cannot give. "
            "Give a table with a row for each person, those columns, and the recording in a column `file`."
        )
    names = [each.name for each in list_files(data) if found or each.format]
    if not 0 < len(names) <= columns.MAX_SUBJECTS:
        raise InputError(f"{data} holds {len(names)} recordings. Give 1 to {columns.MAX_SUBJECTS}, or a table.")
    place = data if found else data / "file"  # recordings are found beside the table
    return Table(place, ("file",), tuple(range(1, len(names) + 1)), ([f"./{name}" for name in names],)), names


def _paf_markers(
    table: Table, manifest: SensitivityManifest, measuring: RestingOptions, options: DataOptions
) -> Markers:
    inputs = manifest.inputs
    named = {"paf": table.find(inputs.paf or "paf") or markers.paf_column(table, (inputs.paf_pain, inputs.shift))}
    if inputs.paf_pain:
        named["paf_pain"] = table.require(inputs.paf_pain)
    stated = markers.stated_band(table, list(named.values()), measuring.band)
    found = markers.paf_markers(table, named, measuring, options.reading())
    if stated is None and any(map(table.is_numeric, named.values())):
        log.warning(
            "%s does not say which band its PAF is from; it is taken as the model's, %s Hz. State it in a column %s.",
            table.path,
            measuring.band,
            markers.BAND_COLUMN,
        )
    if inputs.shift:
        found.values["paf_shift"] = markers.ready_shift(table, inputs.shift)
    return found


def _connectivity_markers(table: Table, names: list[str], measuring: RestingOptions, options: DataOptions) -> Markers:
    if any(map(table.find, names)) or not table.find("file"):
        return Markers({name: columns.numbers(table, name) for name in names if table.find(name)})
    if not all(map(FEATURE_NAME.fullmatch, names)):
        raise InputError(
            f"This model was trained on ready features that painedge does not compute: {listed(names, 5)}. "
            "Give a table with those columns."
        )
    return markers.measured_connectivity(table, measuring, options.reading()) if names else Markers()


def _scorable(table: Table, manifest: SensitivityManifest, x: Floats) -> Bools:
    missing = np.isnan(x)
    usable = missing.mean(axis=1) <= (0 if manifest.inputs.paf else MAX_MISSING)
    for position in np.flatnonzero(missing.any(axis=1)):
        lacks = f"lacks {listed([manifest.features[column] for column in np.flatnonzero(missing[position])], 4)}"
        if not usable.any():
            raise InputError(f"{table.path}: nobody can be scored; row {table.rows[position]} {lacks}. Add these.")
        outcome = "The training mean stands in" if usable[position] else "It has no score"
        log.warning("Row %d %s. %s.", table.rows[position], lacks, outcome)
    return usable


def predict(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Any]:
    """`row`, `score` and `probability` of being sensitive, in the input's order, with NaN for a row with no score.

    `data` is a table, a recording or a folder of recordings, which are measured as the model's own were.
    """
    bundle, options = Bundle.load(bundle), options or DataOptions()
    manifest = bundle.manifest(SensitivityManifest)
    inputs = manifest.inputs
    if not isinstance(data, InMemory):
        table, files = _as_table(Path(data), manifest, options)
    elif data.table is not None and not data.recordings:
        table, files = columns.read_subjects(data.table, options), None
    else:
        raise InputError("This model scores a table of subjects, or recordings on disk. Give a DataFrame or a path.")
    terms = [term for term in inputs.covariates if term in manifest.features]
    used = set(columns.source_columns(table, terms))
    columns.refuse_new_levels(table, {name: known for name, known in inputs.levels.items() if table.find(name) in used})
    values = {term: columns.covariate(table, term, inputs.blank_is_false) for term in terms}
    measuring = inputs.measuring.model_copy(update={"channels": options.channels or inputs.measuring.channels})
    if files and len(files) > 1:
        for row, name in zip(table.rows, files, strict=True):
            log.info("Row %d is %s.", row, name)
    if inputs.paf:
        found = _paf_markers(table, manifest, measuring, options)
    else:
        found = _connectivity_markers(
            table, [name for name in manifest.features if name not in terms], measuring, options
        )
    values |= found.values
    x = as_inputs([values.get(name, np.full(len(table), np.nan)) for name in manifest.features])
    usable = _scorable(table, manifest, x)
    score, probability = (np.where(usable, each, np.nan) for each in score_features(bundle, x))
    result: dict[str, Any] = {"row": np.array(table.rows), "score": score, "probability": probability}
    if manifest.model == "linear":
        result["predicted"] = manifest.sign * score
    if inputs.paf:
        result |= {"paf_hz": values["paf"], "band": measuring.band}
    if found.has_peak is not None:
        result["has_peak"] = [None if np.isnan(peak) else bool(peak) for peak in found.has_peak]
    return result | ({"file": files} if files else {})
