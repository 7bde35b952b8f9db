"""Whether an implant's detector still holds, through its twin."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from edge.bundle import Bundle
from edge.drift import MARGIN_SD
from firmware_params.implants.manifest import ImplantManifest
from trainer.chronic.check import Scored, assess, rated_options, seen_before, with_confounds
from trainer.data.load import Data
from trainer.data.options import DataOptions
from trainer.implant.predict import detector_outputs
from trainer.implant.report import SEARCH


def check(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Any]:
    """As `trainer.chronic.check.check`. Rows are recognised, and drift is seen, by the detector's output."""
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(ImplantManifest)
    options = rated_options(options, manifest.classes)
    dataset, counts = with_confounds(lambda chosen: detector_outputs(manifest, data, chosen), options, manifest)
    output = counts.astype(float)
    trained = np.array(json.loads(bundle.file(SEARCH))["output"], dtype=float)
    margin = MARGIN_SD * trained.std()
    scored = Scored(
        dataset,
        score=output,
        called_high=output > manifest.program.detectors[0].thresholds[-1],
        drifted=(output < trained.min() - margin) | (output > trained.max() + margin),
        trained_on=seen_before(bundle, trained[:, None], dataset, output[:, None]),
    )
    return assess(scored, manifest, manifest.classes)
