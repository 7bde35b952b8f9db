"""Scoring new rows with a decoder's bundle."""

import json
import logging
from pathlib import Path

import numpy as np

from edge._unfamiliar import adapt_hint
from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decoder import require_front_end
from edge.errors import InputError
from edge.features._context import hour_features, past_average
from edge.manifest import Manifest
from edge.stages._gate import ARTEFACT, UNFAMILIAR
from edge.stages._inference import score_features
from trainer.chronic._streamed_clips import clip_features
from trainer.chronic.record import RECORD
from trainer.data._blocks import with_window
from trainer.data._trend_choice import TrendChoice
from trainer.data.dataset import NOT_ASKED, Dataset
from trainer.data.load import Data, NoFeaturesError, load_dataset
from trainer.data.options import DataOptions

log = logging.getLogger(__name__)


def load_for(bundle: Bundle, data: Data, options: DataOptions) -> Dataset:
    """Rows with the columns that the bundle needs, or with clips of its channels."""
    manifest = bundle.manifest(Manifest)
    channels = manifest.front_end.channels if manifest.front_end else None
    options = with_window(options, manifest.front_end.window_frames if manifest.front_end else None)
    options = TrendChoice.of(options, setups=manifest.log_setups)
    try:
        dataset = load_dataset(data, options, columns=manifest.brain_features, channels=channels)
    except NoFeaturesError:
        require_front_end(bundle)  # which says why this bundle takes no signal
        raise
    if options.target and not options.reports and dataset.clips and dataset.blocks is None and _learned_blocks(bundle):
        log.warning("This decoder learned from blocks. Without --blocks, only one window of each row is used.")
    return dataset


def _learned_blocks(bundle: Bundle) -> bool:
    blocks = json.loads(bundle.file(RECORD)).get("blocks", ())
    return len(set(blocks)) < len(blocks)


def model_inputs(bundle: Bundle, dataset: Dataset, cache: bool = True) -> tuple[Dataset, Floats]:
    """The rows that can be scored, and their inputs to `features.onnx`. `cache` has no effect: none is kept."""
    manifest = bundle.manifest(Manifest)
    x = dataset.features
    if x is None:
        dataset, x = clip_features(bundle, dataset)
    context = manifest.context
    if context.hour and dataset.hours is not None and (unknown := np.isnan(dataset.hours)).any():
        dataset, x = (
            dataset.without(dict.fromkeys(np.flatnonzero(unknown).tolist(), "its hour is unknown")),
            x[~unknown],
        )
    parts = [x]
    if context.history_clips:
        parts.append(past_average(x, context.history_clips))
    if context.hour:
        if dataset.hours is None:
            raise InputError(f"{dataset.source}: this decoder takes the hour of day. Name the time column with --time.")
        parts.append(hour_features(dataset.hours))
    return dataset, np.hstack(parts)


def predict(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Floats]:
    """`row`, `time`, `score` and `probability`, in the input's order. A row with no score keeps its place, as NaN."""
    bundle = Bundle.load(bundle)
    options = (options or DataOptions()).model_copy(update={"target": None})
    dataset, x = model_inputs(bundle, load_for(bundle, data, options))
    return in_input_order(dataset, *score_features(bundle, x))


def in_input_order(dataset: Dataset, score: Floats, probability: Floats) -> dict[str, Floats]:
    unscored = [e for e in dataset.ledger if e.kind == "row" and e.reason and e.reason not in NOT_ASKED]
    rows = np.append(dataset.rows, [int(entry.name) for entry in unscored]).astype(int)
    for entry in unscored[:5]:
        log.warning("%s, row %s has no score: %s.", dataset.source, entry.name, entry.reason)
    if len(unscored) > 5:
        log.warning("%d more rows have no score.", len(unscored) - 5)
    n_refused = sum(any(word in str(entry.reason) for word in (ARTEFACT, UNFAMILIAR)) for entry in unscored)
    if hint := adapt_hint(n_refused, len(rows)):
        log.warning("%s", hint)
    times = {entry.name: entry.time for entry in dataset.ledger if entry.kind == "row"}
    order, blanks = np.argsort(rows), np.full(len(unscored), np.nan)
    return {
        "row": rows[order],
        "time": np.array([times.get(str(row)) for row in rows[order]], dtype=object),
        "score": np.append(score, blanks)[order],
        "probability": np.append(probability, blanks)[order],
    }
