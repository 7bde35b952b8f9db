"""Whether an implant's detector still holds, through its twin."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.drift import MARGIN_SD
from firmware_params.implants.manifest import ImplantManifest
from trainer.chronic._check import Scored, assess, lone_states
from trainer.chronic._rated import on_trained_scale, rating_options, with_confounds
from trainer.chronic._training_span import place
from trainer.data.dataset import Dataset
from trainer.data.load import Data
from trainer.data.options import DataOptions
from trainer.implant._home_state import HomeState
from trainer.implant._lead import log_of
from trainer.implant.home import _as_policy
from trainer.implant.predict import detector_outputs
from trainer.implant.report import SEARCH


def check(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Any]:
    """As for a decoder."""
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(ImplantManifest)
    return assess(score_rated(bundle, data, options), manifest, manifest.classes, getattr(options, "tries", 1))


def score_rated(bundle: Bundle, data: Data, options: DataOptions | None) -> Scored:
    """Rows are recognised, and drift is seen, by the detector's output."""
    manifest, options = bundle.manifest(ImplantManifest), rating_options(bundle, options)
    dataset, counts = with_confounds(lambda chosen: detector_outputs(manifest, data, chosen), options, manifest)
    dataset, output = on_trained_scale(bundle, dataset, options), counts.astype(float)
    trained = np.array(json.loads(bundle.file(SEARCH))["output"], dtype=float)
    margin, words = MARGIN_SD * trained.std(), manifest.program.detectors[0].thresholds
    placed = place(bundle, trained[:, None], dataset, output[:, None])
    scored = Scored(
        dataset,
        score=output,
        called_high=output > words[-1],
        drifted=(output < trained.min() - margin) | (output > trained.max() + margin),
        trained_on=placed.trained_on,
        placed=placed,
        state=lone_states(output, _as_policy(words), placed),
    )
    if (state := _replayed(manifest, dataset)) is None:
        return scored
    return replace(scored, state=state, method="The thresholds were replayed over the home record.")


def _replayed(manifest: ImplantManifest, dataset: Dataset) -> Floats | None:
    """The state at each row, if the rows are points of a trend."""
    home = dataset.device_logs
    log = log_of(dataset, next(iter(dataset.logged)).channel) if dataset.logged else None
    if log is None or log.kind != "trends" or (found := HomeState.of(manifest, home)) is None:
        return None
    return found.at(np.array([home.paired[log][row].timestamp() for row in dataset.rows.tolist()]))
