"""Whether a decoder still holds, on reports that came after its training."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Bools, Floats
from edge.bundle import Bundle
from edge.drift import MARGIN_SD, beyond_range
from edge.errors import InputError
from edge.inference import score_features
from edge.manifest import BaseManifest, Manifest, PainClasses
from edge.plain import storable
from trainer.chronic.predict import load_for, model_inputs
from trainer.chronic.record import RECORD
from trainer.data.dataset import Dataset
from trainer.data.options import DataOptions
from trainer.validation.metrics import auc, auc_interval, rates
from trainer.validation.verdict import FEW_ROWS

SAME_ROW_SD = 0.01
_TELLING_VALUES = 4  # fewer can repeat by chance, so the rating and the hour must then match too
RATE_DROP = 0.3  # in sensitivity or specificity, beyond which the threshold has moved


@dataclass(frozen=True)
class Scored:
    """What a bundle made of each of a data set's rows."""

    dataset: Dataset
    score: Floats
    called_high: Bools
    drifted: Bools
    trained_on: Bools


def check(bundle: str | Path | Bundle, data: str | Path, options: DataOptions | None = None) -> dict[str, Any]:
    """Score rated rows with a decoder as it is, and judge it. Rows that it was trained on are left out."""
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(Manifest)
    dataset, x = model_inputs(bundle, load_for(bundle, Path(data), rated_options(options, manifest.classes)))
    score, probability = score_features(bundle, x)
    brain, trained = slice(len(manifest.brain_features)), np.array(json.loads(bundle.file(RECORD))["features"])
    scored = Scored(
        dataset,
        score,
        called_high=probability >= 0.5,
        drifted=beyond_range(manifest, x).max(axis=1) > MARGIN_SD,
        trained_on=seen_before(bundle, trained[:, brain], dataset, x[:, brain]),
    )
    return assess(scored, manifest, manifest.classes)


def rated_options(options: DataOptions | None, classes: PainClasses) -> DataOptions:
    options = options or DataOptions()
    return options.model_copy(update={"target": options.target or classes.target})


def seen_before(bundle: Bundle, trained: Floats, dataset: Dataset, values: Floats) -> Bools:
    """A bundle keeps no dates or names, so its rows are known by their values (rows, columns)."""
    sd = np.maximum(trained.std(axis=0), 1e-12)
    old, new = trained / sd, values / sd
    if len(sd) < _TELLING_VALUES:
        record = json.loads(bundle.file(RECORD))
        old, new = np.column_stack([old, record["ratings"]]), np.column_stack([new, dataset.ratings])
        if record["hours"] and dataset.hours is not None:
            old, new = np.column_stack([old, record["hours"]]), np.column_stack([new, dataset.hours])
    return KDTree(old).query(new, p=np.inf, distance_upper_bound=SAME_ROW_SD)[0] < np.inf


def assess(scored: Scored, manifest: BaseManifest, classes: PainClasses) -> dict[str, Any]:
    dataset, new = scored.dataset, ~scored.trained_on
    if not new.any():
        raise InputError(f"{dataset.source}: the decoder was trained on every one of these rows. Give newer reports.")
    judged = new & ((dataset.ratings >= classes.high_from) | (dataset.ratings < classes.low_below))
    score, high = scored.score[judged], dataset.ratings[judged] >= classes.high_from
    figures = {
        "n": int(new.sum()),
        "n_high": int(high.sum()),
        "n_low": int((~high).sum()),
        "n_trained_on": int((~new).sum()),
        "auc": float(auc(score, high)),
        "auc_interval": auc_interval(score, high, seed=0),
        "auc_validated": manifest.validation["auc"],
        **rates(scored.called_high[judged], high),
        "drift_fraction": float(scored.drifted[new].mean()),
    }
    status, text = judge(figures, manifest.validation)
    outcome = {"status": status, "holds": status == "holds", "status_text": text}
    return storable(figures | outcome | {"simulated": manifest.simulated or dataset.simulated})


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
