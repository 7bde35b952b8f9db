"""Whether a decoder still holds, on reports that came after its training."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Bools, Floats
from edge.bundle import Bundle
from edge.drift import MARGIN_SD, beyond_range
from edge.errors import InputError
from edge.inference import score_features
from edge.manifest import Manifest
from trainer.data.dataset import Dataset
from trainer.data.options import DataOptions
from trainer.predict import load_for, model_inputs
from trainer.record import RECORD, storable
from trainer.validation.metrics import auc, auc_interval, rates
from trainer.validation.verdict import FEW_ROWS

SAME_ROW_SD = 0.01
RATE_DROP = 0.3  # in sensitivity or specificity, beyond which the threshold has moved


def check(bundle: str | Path | Bundle, data: str | Path, options: DataOptions | None = None) -> dict[str, Any]:
    """Score rated rows with the bundle as it is, and judge it. Rows that it was trained on are left out."""
    bundle, options = Bundle.load(bundle), options or DataOptions()
    manifest = bundle.manifest(Manifest)
    rated = options.model_copy(update={"target": options.target or manifest.classes.target})
    dataset, x = model_inputs(bundle, load_for(bundle, Path(data), rated))
    new = ~_trained_on(bundle, manifest, dataset, x)
    if not new.any():
        raise InputError(f"{data}: {bundle.path} was trained on every one of these rows. Give newer reports.")
    x, ratings = x[new], dataset.ratings[new]
    high = ratings >= manifest.classes.high_from
    judged = high | (ratings < manifest.classes.low_below)
    score, probability = score_features(bundle, x[judged])
    high = high[judged]
    validated: dict[str, Any] = manifest.validation
    figures = {
        "n": int(new.sum()),
        "n_high": int(high.sum()),
        "n_low": int((~high).sum()),
        "n_trained_on": int((~new).sum()),
        "auc": float(auc(score, high)),
        "auc_interval": auc_interval(score, high, seed=0),
        "auc_validated": validated["auc"],
        **rates(probability >= 0.5, high),
        "drift_fraction": float(np.mean(beyond_range(manifest, x).max(axis=1) > MARGIN_SD)),
    }
    status, text = judge(figures, validated)
    outcome = {"status": status, "holds": status == "holds", "status_text": text}
    return storable(figures | outcome | {"simulated": manifest.simulated or dataset.simulated})


def _trained_on(bundle: Bundle, manifest: Manifest, dataset: Dataset, x: Floats) -> Bools:
    """A bundle keeps no dates or names, so its rows are known by their features and, if both have it, their hour."""
    record, n_brain = json.loads(bundle.file(RECORD)), len(manifest.brain_features)
    sd = np.maximum(manifest.training_range.sd[:n_brain], 1e-12)
    old, new = np.array(record["features"])[:, :n_brain] / sd, x[:, :n_brain] / sd
    if n_brain < 4 and record["hours"] and dataset.hours is not None:  # a few features can repeat by chance
        old, new = np.column_stack([old, record["hours"]]), np.column_stack([new, dataset.hours])
    return KDTree(old).query(new, p=np.inf, distance_upper_bound=SAME_ROW_SD)[0] < np.inf


def judge(figures: Mapping[str, Any], validated: Mapping[str, Any]) -> tuple[str, str]:
    """One word, and a sentence. A fall counts if it exceeds both figures' 95% margins, added in quadrature."""
    if min(figures["n_high"], figures["n_low"]) < FEW_ROWS:
        return "too-little-data", (
            f"{figures['n_high']} high and {figures['n_low']} low new reports are too few to judge; "
            f"that needs {FEW_ROWS} of each."
        )
    now, (low, high), then = figures["auc"], figures["auc_interval"], validated["auc"] or 0.5
    fell = then - now > np.hypot(high - now, then - (validated["intervals"]["auc"][0] or then))
    told = (
        f"The AUC is {now:.2f} (95% interval {low:.2f} to {high:.2f}) on new reports, and was {then:.2f} in training."
    )
    if not low > 0.5:
        if fell:
            return "fails", f"{told} The decoder no longer tells high from low pain. Train it again."
        return "inconclusive", f"{told} That is not reliably above chance, nor reliably lower. Collect more reports."
    if fell:
        return "weakened", f"{told} The decoder still beats chance, but by less. Train it again."
    for name in ("sensitivity", "specificity"):
        if figures[name] < min(0.5, validated.get(name, then) - RATE_DROP):
            return "shifted", (
                f"{told} The scores still rank pain, but have moved against the threshold: "
                f"the {name} is {figures[name]:.2f}. Train it again."
            )
    return "holds", f"{told} The decoder still holds."
