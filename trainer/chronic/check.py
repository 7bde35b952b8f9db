"""Whether a decoder still holds, on reports that came after its training."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Bools, Floats
from edge.bundle import Bundle
from edge.drift import MARGIN_SD, beyond_range
from edge.errors import InputError
from edge.manifest import BaseManifest, Manifest, PainClasses
from edge.plain import storable
from edge.stages._inference import score_features
from trainer.chronic.predict import load_for, model_inputs
from trainer.chronic.record import RECORD
from trainer.data.dataset import Dataset
from trainer.data.load import Data
from trainer.data.options import DataOptions
from trainer.data.stimulation import CONFOUND
from trainer.validation import splits
from trainer.validation.baseline import baseline_scores
from trainer.validation.known import Known
from trainer.validation.link import link_test
from trainer.validation.metrics import auc, auc_interval, rates
from trainer.validation.verdict import FEW_ROWS, GAIN_P, listed

SAME_ROW_SD = 0.01
_TELLING_VALUES = 4  # fewer can repeat by chance, so the rating and the hour must then match too
RATE_DROP = 0.3  # in sensitivity or specificity, beyond which the threshold has moved

T = TypeVar("T")


@dataclass(frozen=True)
class Scored:
    """What a bundle made of each of a data set's rows."""

    dataset: Dataset
    score: Floats
    called_high: Bools
    drifted: Bools
    trained_on: Bools


def check(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Any]:
    """Score rated rows with a decoder as it is, and judge it. Rows that it was trained on are left out."""
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(Manifest)
    options = rated_options(options, manifest.classes)
    dataset = with_confounds(lambda chosen: load_for(bundle, data, chosen), options, manifest)
    dataset, x = model_inputs(bundle, dataset, options.cache)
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


def with_confounds(load: Callable[[DataOptions], T], options: DataOptions, manifest: BaseManifest) -> T:
    """Load with the confounds that were named in training, unless others are named or the data lack them."""
    if not options.confound and (names := _named_confounds(manifest.validation)):
        with suppress(InputError):  # any other fault is met again below
            return load(options.model_copy(update={"confound": tuple(names)}))
    return load(options)


def _named_confounds(validated: Mapping[str, Any]) -> list[str]:
    return [name for name in validated.get("confounds", ()) if name != CONFOUND]


def seen_before(bundle: Bundle, trained: Floats, dataset: Dataset, values: Floats) -> Bools:
    """A bundle keeps no dates or names, so its rows are known by their values (rows, columns)."""
    sd = np.maximum(trained.std(axis=0), 1e-12)
    old, new = trained / sd, values / sd
    if len(sd) < _TELLING_VALUES:
        record = json.loads(bundle.file(RECORD))
        old, new = np.column_stack([old, record["ratings"]]), np.column_stack([new, dataset.ratings])
        if record["hours"] and dataset.hours is not None:
            hours = [np.nan_to_num(np.array(each, float), nan=-1) for each in (record["hours"], dataset.hours)]
            old, new = np.column_stack([old, hours[0]]), np.column_stack([new, hours[1]])
    return KDTree(old).query(new, p=np.inf, distance_upper_bound=SAME_ROW_SD)[0] < np.inf


def assess(scored: Scored, manifest: BaseManifest, classes: PainClasses) -> dict[str, Any]:
    dataset, new = scored.dataset, ~scored.trained_on
    if not new.any():
        raise InputError(f"{dataset.source}: the decoder was trained on every one of these rows. Give newer reports.")
    judged = new & ((dataset.ratings >= classes.high_from) | (dataset.ratings < classes.low_below))
    score, high = scored.score[judged], dataset.ratings[judged] >= classes.high_from
    known = Known(dataset.hours, dataset.days, dataset.confounds)
    folds = splits.forward(len(dataset), dataset.days if known.has_clock else None, gap=0, first_row=0)[judged]
    figures = {
        "n": int(new.sum()),
        "n_high": int(high.sum()),
        "n_low": int((~high).sum()),
        "n_trained_on": int((~new).sum()),
        "auc": float(auc(score, high)),
        "auc_interval": auc_interval(score, high, seed=0),
        "auc_validated": manifest.validation["auc"],
        "auc_baseline": float(auc(baseline_scores(known, dataset.ratings, folds), high)),
        "p_gain": link_test(scored.score[new, None], dataset.ratings[new], known[new], rising=True).p,
        "ruled_out": known[new].names(),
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
        return "weakened", f"{told} That is above 0.5, but reliably lower than it was. Train it again."
    for name in ("sensitivity", "specificity"):
        if figures[name] < min(0.5, validated.get(name, then) - RATE_DROP):
            return "shifted", (
                f"{told} The scores still rank pain, but have moved against the threshold: "
                f"the {name} is {figures[name]:.2f}. Train it again."
            )
    return _against_baseline(figures, validated, told)


def _against_baseline(figures: Mapping[str, Any], validated: Mapping[str, Any], told: str) -> tuple[str, str]:
    """A decoder that has kept its AUC holds only if that is more than a model without the brain would give."""
    if "p_gain" not in figures:
        return "holds", f"{told} The decoder still holds."
    p, names = figures["p_gain"], figures["ruled_out"]
    if not np.isnan(figures["auc_baseline"]):
        told += f" Without the brain, it is {figures['auc_baseline']:.2f}."
    if not p <= GAIN_P:
        return "no-better-than-clock", (
            f"{told} The scores add nothing reliable to {listed(names)}{'' if np.isnan(p) else f' (p = {p:.2f})'}, "
            "so these reports do not show that the decoder reads pain. More reports may."
        )
    wanted = ["the hour"] * bool(validated.get("has_hour")) + _named_confounds(validated)
    if lacking := [name for name in wanted if name.casefold() not in map(str.casefold, names)]:
        return "inconclusive", (
            f"{told} But {listed(lacking)}, known in training, cannot be ruled out in these reports. "
            "Name the columns with --time and --confound."
        )
    return "holds", (
        f"{told} The scores add to {listed(names)} (p = {p:.3f}), so the decoder still holds. "
        "No other cause of both is ruled out."
    )
