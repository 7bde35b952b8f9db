"""Whether a decoder still holds, on reports that came after its training."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from edge._unfamiliar import adapt_hint
from edge.arrays import Bools, Floats
from edge.bundle import Bundle
from edge.drift import MARGIN_SD, beyond_range
from edge.errors import InputError
from edge.manifest import BaseManifest, Manifest, PainClasses
from edge.plain import storable
from edge.stages._inference import score_features
from trainer.chronic._adapt.memory import recorded_features
from trainer.chronic._known import known_about
from trainer.chronic._rated import on_trained_scale, rating_options, with_confounds
from trainer.chronic._status import judge
from trainer.chronic._training_span import Placed, place
from trainer.chronic.predict import load_for, model_inputs
from trainer.chronic.record import RECORD
from trainer.data.dataset import Dataset
from trainer.data.load import Data
from trainer.data.options import DataOptions
from trainer.models.registry import MODELS, registered
from trainer.validation._plan import Plan
from trainer.validation._state import Thresholds, clip_states, state_figures
from trainer.validation.baseline import baseline_scores
from trainer.validation.labels import ClassRule, membership
from trainer.validation.link import link_test
from trainer.validation.metrics import auc, r_squared, rates
from trainer.validation.verdict import TOO_FEW_ROWS

CLIP_METHOD = (
    "Each clip is one lasting decision, so the state's lag is left out. One in the hold zone counts as on as often as "
    "the others are, whatever its rating."
)


@dataclass(frozen=True)
class Scored:
    """What a bundle made of each of a data set's rows. A refused row has no score, and state 0.

    state: the chance of state 1 under the exported thresholds. `method` says how it was found.
    """

    dataset: Dataset
    score: Floats
    called_high: Bools
    drifted: Bools
    trained_on: Bools
    placed: Placed | None = None
    state: Floats | None = None
    method: str = CLIP_METHOD


def check(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Any]:
    """Score rated rows with a decoder as it is, and judge it on those that are newer than its training."""
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(Manifest)
    return assess(score_rated(bundle, data, options), manifest, manifest.classes, getattr(options, "tries", 1))


def score_rated(bundle: Bundle, data: Data, options: DataOptions | None) -> Scored:
    manifest, options = bundle.manifest(Manifest), rating_options(bundle, options)
    dataset = with_confounds(lambda chosen: load_for(bundle, data, chosen), options, manifest)
    dataset = on_trained_scale(bundle, dataset, options)
    usable, inputs = model_inputs(bundle, dataset, options.cache)
    scored = np.isin(dataset.rows, usable.rows)
    x, outputs = np.full((len(dataset), inputs.shape[1]), np.nan), np.full((2, len(dataset)), np.nan)
    x[scored], outputs[:, scored] = inputs, score_features(bundle, inputs)
    score, probability = outputs

    brain, trained = slice(len(manifest.brain_features)), recorded_features(json.loads(bundle.file(RECORD)))
    placed = place(bundle, trained[:, brain], dataset, x[:, brain])
    thresholds = Thresholds(manifest.policy.on_probability, manifest.policy.off_probability)
    return Scored(
        replace(dataset, ledger=usable.ledger),
        score,
        called_high=probability >= 0.5,
        drifted=beyond_range(manifest, x).max(axis=1) > MARGIN_SD,
        trained_on=placed.trained_on,
        placed=placed,
        state=lone_states(probability, thresholds, placed),
    )


def lone_states(scores: Floats, thresholds: Thresholds, placed: Placed) -> Floats:
    """`clip_states`, with the new rows apart, so that the hold zone does not inherit training's time on."""
    is_new, states = placed.is_new, np.zeros(len(scores))
    for rows in (is_new, ~is_new):
        states[rows] = clip_states(scores[rows], thresholds)
    return states


def assess(scored: Scored, manifest: BaseManifest, classes: PainClasses, tries: int = 1) -> dict[str, Any]:
    dataset, placed = (
        scored.dataset,
        scored.placed or Placed(scored.trained_on, np.zeros_like(scored.trained_on), False),
    )
    new, refused = placed.is_new, np.isnan(scored.score)
    if not new.any():
        why = "the decoder was trained on every one of these rows"
        if placed.older.any():
            why = (
                f"the decoder was trained on {placed.trained_on.sum()} of these rows, and {placed.older.sum()} are "
                "older than the end of its training"
            )
        raise InputError(f"{dataset.source} has no newer reports: {why}. Give newer reports.")
    members = membership(dataset.ratings, np.array([classes.low_below, classes.high_from]))
    used = new & ~refused
    judged = used & members.any(axis=0)
    score, high = scored.score[judged], members[1, judged]
    known = known_about(dataset)
    plan = Plan(ClassRule(), gap=0, units=known.units)
    folds = plan.following(len(dataset), dataset.days if known.has_clock else None)[judged]
    states = 1.0 * scored.called_high if scored.state is None else scored.state
    units = known.units[new].held_out if known.units else None
    link = link_test(scored.score[used, None], dataset.ratings[used], known[used], rising=True, tries=tries)
    validated = _to_compare_with(manifest)
    figures = {
        "n": plan.count(np.flatnonzero(new)),
        "n_high": plan.count(np.flatnonzero(used & members[1])),
        "n_low": plan.count(np.flatnonzero(used & members[0])),
        "n_refused": int((new & refused).sum()),
        "n_trained_on": int(placed.trained_on.sum()),
        "n_older": int(placed.older.sum()),
        "known_to_be_newer": placed.is_dated,
        **state_figures(states[new], members[:, new], refused[new], scored.method, units=units),
        "auc": float(auc(score, high)),
        "auc_interval": plan.auc_interval(np.flatnonzero(judged), score, high),
        "auc_validated": validated["auc"],
        "auc_baseline": float(auc(baseline_scores(known, dataset.ratings, folds), high)),
        "p_gain": float(np.minimum(tries * link.p, 1)),
        "tries": tries,
        "ruled_out": known[used if used.any() else new].names(),
        **rates(scored.called_high[judged], high),
        "drift_fraction": float(scored.drifted[new].mean()),
        "hint": _refusal_hint(new, refused, members, plan),
    }
    if known.units:
        figures |= {"design": known.units.design, "n_clips": int(new.sum())}
    del figures["switch_text"]  # the status says it, with advice that suits a follow-up
    if _is_regression(manifest) and used.any():
        figures |= _errors(scored.score[used], dataset.ratings[used])
        figures["rmse_validated"] = manifest.validation.get("rmse")  # an adapted bundle has none
    status, text = judge(figures, validated)
    outcome = {"status": status, "holds": status == "holds", "status_text": text}
    return storable(figures | outcome | {"simulated": manifest.simulated or dataset.simulated})


def _refusal_hint(new: Bools, refused: Bools, members: Bools, plan: Plan) -> str | None:
    """Of all new clips, or else of one class: more reports would not make up for a class that the gate refuses."""
    kinds = {"new clips": new}
    for name, rows in zip(("low", "high"), members & new, strict=True):
        if plan.count(np.flatnonzero(rows)) >= TOO_FEW_ROWS:
            kinds[f"new clips in {name} pain"] = rows
    hints = (adapt_hint(int(refused[rows].sum()), int(rows.sum()), what) for what, rows in kinds.items())
    return next(filter(None, hints), None)


def _to_compare_with(manifest: BaseManifest) -> dict[str, Any]:
    """Training's figures. A ridge's own AUC followed the level of pain, which it no longer can, so take the brain's."""
    figures: dict[str, Any] = dict(manifest.validation)
    if manifest.options.get("model") == "ridge" and "auc_brain" in figures["intervals"]:
        figures |= {"auc": figures["auc_brain"], "intervals": {"auc": figures["intervals"]["auc_brain"]}}
    return figures


def _is_regression(manifest: BaseManifest) -> bool:
    name = manifest.options.get("model")
    return "rmse" in manifest.validation or (name in MODELS and registered(str(name)).regression)


def _errors(predicted: Floats, ratings: Floats) -> dict[str, float]:
    """A regression's error, in points of the rating scale."""
    error = predicted - ratings
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "bias": float(error.mean()),
        "r2": float(r_squared(predicted, ratings)),
    }
