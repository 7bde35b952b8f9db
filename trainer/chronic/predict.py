"""Scoring new rows with a decoder's bundle."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.context import hour_features, past_average
from edge.decoder import Decoder, require_front_end
from edge.errors import InputError
from edge.inference import score_features
from edge.manifest import Manifest
from trainer.data.dataset import Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.features.clips import measure_clips
from trainer.tables import read_table

log = logging.getLogger(__name__)


def load_for(bundle: Bundle, data: Path, options: DataOptions) -> Dataset:
    """Rows with the columns that the bundle needs, or with clips of its channels."""
    manifest = bundle.manifest(Manifest)
    is_table = _has_a_column(data, manifest.brain_features, options)
    if manifest.front_end and not is_table:
        channels = options.channels or manifest.front_end.channels
        dataset = load_dataset(data, options.model_copy(update={"channels": channels}))
        if dataset.clips is not None:
            return dataset
    try:
        return load_dataset(data, options, columns=manifest.brain_features)
    except InputError:
        if not is_table and _holds_signal(data, options):
            require_front_end(bundle)
        raise


def _has_a_column(data: Path, names: Sequence[str], options: DataOptions) -> bool:
    try:
        table = read_table(data, encoding=options.encoding, sheet=options.sheet)
    except InputError:
        return False
    return any(table.find(name) for name in names)


def _holds_signal(data: Path, options: DataOptions) -> bool:
    try:
        return load_dataset(data, options).clips is not None
    except InputError:
        return False


def model_inputs(bundle: Bundle, dataset: Dataset) -> tuple[Dataset, Floats]:
    """The rows that can be scored, and their inputs to `features.onnx`."""
    manifest = bundle.manifest(Manifest)
    x = dataset.features
    if x is None:
        dataset, x = _clip_features(bundle, dataset)
    context, parts = manifest.context, [x]
    if context.history_clips:
        parts.append(past_average(x, context.history_clips))
    if context.hour:
        if dataset.hours is None:
            raise InputError(f"{dataset.source}: this decoder takes the hour of day. Name the time column with --time.")
        parts.append(hour_features(dataset.hours))
    return dataset, np.hstack(parts)


def _clip_features(bundle: Bundle, dataset: Dataset) -> tuple[Dataset, Floats]:
    decoder = Decoder.load(bundle, sfreq=dataset.sfreq)  # refuses a table's bundle, and a rate that is too low
    front_end, columns = decoder.front_end, decoder.manifest.brain_columns()
    if len(dataset.channels) != len(front_end.channels):
        raise InputError(f"--channels must name {len(front_end.channels)}, for {', '.join(front_end.channels)}.")
    if front_end.definition == "deployed" and dataset.sfreq == front_end.sfreq:
        dataset, values = measure_clips(dataset, front_end)
        return dataset, values[:, columns]
    # Resampling and the study's z-scores live in the runtime, so each clip is streamed through it.
    rows, reasons = [], {}
    for position, clip in enumerate(dataset.clips or ()):
        decoder.reset()
        decisions = decoder.push(clip.load().on_time_axis())
        if decisions and decisions[-1].valid:
            rows.append(decoder.features[: len(columns)].astype(np.float64))
        else:
            reasons[position] = (
                f"the clip's last window is not usable ({decisions[-1].reason if decisions else 'short'})"
            )
    if not rows:
        raise InputError(f"{dataset.source}: no clip has {front_end.window_frames} s of usable signal at its end.")
    return dataset.without(reasons), np.array(rows)


def predict(bundle: str | Path | Bundle, data: str | Path, options: DataOptions | None = None) -> dict[str, Floats]:
    """`row`, `score` and `probability`, in the input's order. A row that cannot be scored keeps its place, as NaN."""
    bundle = Bundle.load(bundle)
    options = (options or DataOptions()).model_copy(update={"target": None})
    dataset, x = model_inputs(bundle, load_for(bundle, Path(data), options))
    return in_input_order(dataset, *score_features(bundle, x))


def in_input_order(dataset: Dataset, score: Floats, probability: Floats) -> dict[str, Floats]:
    unscored = [e for e in dataset.ledger if e.kind == "row" and e.reason and "--where" not in e.reason]
    rows = np.append(dataset.rows, [int(entry.name) for entry in unscored]).astype(int)
    for entry in unscored[:5]:
        log.warning("%s, row %s has no score: %s.", dataset.source, entry.name, entry.reason)
    if len(unscored) > 5:
        log.warning("%d more rows have no score.", len(unscored) - 5)
    order, blanks = np.argsort(rows), np.full(len(unscored), np.nan)
    return {
        "row": rows[order],
        "score": np.append(score, blanks)[order],
        "probability": np.append(probability, blanks)[order],
    }
