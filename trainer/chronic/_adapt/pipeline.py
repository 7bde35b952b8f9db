"""A bundle and a few rated clips in, the adapted bundle out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import FORMAT_VERSION, FeatureRange, LinearModel, Manifest
from edge.plain import storable
from edge.stages._policy import Policy
from edge.version import __version__
from trainer.chronic._adapt import screening, wording
from trainer.chronic._adapt.memory import Memory
from trainer.chronic._adapt.refit import Evidence, discriminant, held_out_groups, new_weight, refitted
from trainer.chronic._adapt.report import render
from trainer.chronic._rated import on_trained_scale, rating_options
from trainer.chronic.gated import blind_spots
from trainer.chronic.predict import load_for
from trainer.chronic.record import RECORD, exclusions
from trainer.chronic.report import REPORT
from trainer.data.dataset import Dataset
from trainer.data.load import Data
from trainer.data.options import DataOptions
from trainer.graphs.decoder import decoder_graphs
from trainer.graphs.export import stamped_bundle
from trainer.models.registry import registered
from trainer.tables.table import name_key
from trainer.validation._state import choose_thresholds
from trainer.validation.metrics import auc

_LEAST_SLOPE = 1e-3  # so that the thresholds still differ in float32


def adapt(parent: Bundle, data: Data, options: DataOptions) -> tuple[Bundle, Dataset]:
    """The adapted bundle, in memory, and the rows that it used."""
    manifest = parent.manifest(Manifest)
    _refuse_other_models(parent, manifest)
    remembered, given = Memory.of(parent), _rated(parent, manifest, data, options)
    old = remembered.evidence[remembered.learned]
    with threadpool_limits(1):  # one thread gives the same bytes on any core count
        sitting = screening.screened(manifest, given, remembered.trained, options.cache)
        dataset = sitting.dataset
        new = Evidence(sitting.x, dataset.ratings >= manifest.classes.high_from, np.zeros(len(dataset), dtype=int))
        memory = remembered.with_sitting(new, dataset)
        levels, (usual, points, contrast) = memory.evidence.levels(old.contrast), memory.rated_levels()
        if is_regression := registered(manifest.linear.name).regression:  # it knows how far off any rating lies
            levels -= np.outer((points - usual) / contrast, old.contrast)
        levels = _tied(manifest, levels)
        parents_level = np.mean((levels + memory.shifts)[: -len(dataset)], axis=0)
        memory = replace(memory, shifts=levels[-1] - levels)
        moved = memory.moved[memory.learned]

        is_refitted = manifest.linear.name == "lda" and new.has_both
        model = (
            _refitted_model(manifest, old, new) if is_refitted else _moved_model(manifest, levels[-1] - parents_level)
        )
        model, policy = _switching_at(levels[-1], model, moved, manifest)
        figures = _figures(manifest, memory, old, new, is_refitted) | {"excluded": exclusions(dataset)}
    warnings = wording.cautions(figures) + blind_spots(sitting.gate_figures)
    if not is_regression and abs(points[-1] - usual) > contrast / 4:
        warnings.append(wording.other_cut(usual, points[-1]))
    figures |= {"gate": sitting.gate_figures, "warnings": warnings}
    changes = {
        "format_version": FORMAT_VERSION,
        "painedge_version": __version__,
        "parent_id": parent.id,
        "simulated": manifest.simulated or dataset.simulated,
        "validation": storable(figures),
        "verdict": "too-little-data",
        "verdict_text": wording.verdict_text(parent, figures),
        "input_sha256": (*manifest.input_sha256, *dataset.input_sha256),
        "model": model,
        "training_range": FeatureRange(low=moved.x.min(axis=0), high=moved.x.max(axis=0), sd=moved.x.std(axis=0)),
        "policy": policy,
        "gate": sitting.gate,
    }
    adapted = Manifest.model_validate(dict(manifest) | changes)
    bundle = stamped_bundle(adapted, decoder_graphs(adapted) | sitting.files | {RECORD: memory.record(parent)})
    return replace(bundle, derived={REPORT: render(bundle)}), dataset


def _refuse_other_models(parent: Bundle, manifest: Manifest) -> None:
    if not isinstance(manifest.model, LinearModel):
        reason = f"it is a {manifest.model.description}, and only a linear model can be refitted from a bundle"
    elif manifest.front_end and not manifest.front_end.by_frame:
        reason = "--preset study scales its features by the training clips' own spectra"
    elif manifest.features != manifest.brain_features:
        flag = "--hour" if manifest.context.hour else "--history"
        reason = f"it was trained with {flag}, and a few minutes of signal cannot tell a new level from that effect"
    else:
        return
    raise InputError(f"{parent.path} cannot be adapted: {reason}. Train it again with the default options.")


def _rated(parent: Bundle, manifest: Manifest, data: Data, options: DataOptions) -> Dataset:
    """The rows that are of high or low pain by the parent's classes."""
    options = rating_options(parent, options)
    try:
        dataset = load_for(parent, data, options)
    except InputError as error:
        if options.label or options.reports:
            raise
        unrated = load_for(parent, data, options.model_copy(update={"target": None}))  # other faults come first
        if name_key(options.target or "") in map(name_key, unrated.columns):
            raise
        raise InputError(f"{error} {wording.NO_RATINGS}") from None
    dataset = on_trained_scale(parent, dataset, options)
    if dataset.groups is not None and np.ptp(dataset.groups):
        raise InputError(f"{dataset.source} holds several groups. Adapt to one at a time, and choose it with --where.")
    classes = manifest.classes
    between = np.flatnonzero((dataset.ratings >= classes.low_below) & (dataset.ratings < classes.high_from))
    if len(between) == len(dataset):
        raise InputError(
            f"{dataset.source}: no rating is below {classes.low_below:g} or at least {classes.high_from:g}, which this "
            "decoder calls low and high. Give clips of either, or better both."
        )
    return dataset.without(dict.fromkeys(between.tolist(), "neither high nor low"))


def _tied(manifest: Manifest, levels: Floats) -> Floats:
    """One level for all the seconds of a band, where the model takes them one by one."""
    if not manifest.linear.state_space:
        return levels
    by_band = screening.by_band(manifest, levels).reshape(len(levels), -1)
    return by_band[:, np.array(manifest.brain_columns()) % by_band.shape[1]]


def _shrinkage(manifest: Manifest) -> float | None:
    chosen = manifest.options.get("shrinkage")
    return float(chosen) if isinstance(chosen, int | float) else None


def _in_use(manifest: Manifest, rows: Evidence) -> Evidence:
    """A feature that training dropped stays dropped, as it then has no spread."""
    return replace(rows, x=rows.x * np.array(manifest.model.used))


def _refitted_model(manifest: Manifest, old: Evidence, new: Evidence) -> LinearModel:
    """The probability's slope moves, by the new clips' weight, towards how much of the old contrast they show."""
    line = refitted(_in_use(manifest, old), _in_use(manifest, new), _shrinkage(manifest))
    weights, weight = _old_weights(manifest, old), new_weight(old, new)
    shown = np.clip(new.contrast @ weights / np.maximum(old.contrast @ weights, 1e-12), 0, 1)
    slope = (1 - weight) * manifest.model.probability_slope + weight * shown
    center = new.levels(old.contrast)[0]
    return LinearModel(center=center, weights=line.weights, intercept=0.0, probability_slope=slope)


def _old_weights(manifest: Manifest, old: Evidence) -> Floats:
    """The direction that the old evidence gives alone, so that the new clips can test it."""
    if manifest.linear.name != "lda":
        return np.array(manifest.linear.weights)
    return discriminant([(_in_use(manifest, old).centred(old.contrast * manifest.model.used), 1)], _shrinkage(manifest))


def _moved_model(manifest: Manifest, shift: Floats) -> LinearModel:
    """The same weights at the new level."""
    model = manifest.linear
    changes: dict[str, Any] = {"center": tuple(model.center + shift)}
    if space := model.state_space:
        changes["state_space"] = space.model_copy(update={"mean": tuple(space.mean + shift[: len(space.mean)])})
    return model.model_copy(update=changes)


def _switching_at(level: Floats, model: LinearModel, moved: Evidence, parent: Manifest) -> tuple[LinearModel, Policy]:
    """Even odds at the new level, with training's hold zone around them. Thresholds that the user gave are kept."""
    slope = max(model.probability_slope, _LEAST_SLOPE)
    offset = -slope * float((level - model.center) @ model.weights + model.intercept)
    model = model.model_copy(update={"probability_slope": float(slope), "probability_offset": offset + 0.0})
    thresholds = choose_thresholds(moved.x @ model.weights, np.array([~moved.high, moved.high]))
    if thresholds is None or parent.options.get("on_probability") or parent.options.get("off_probability"):
        return model, parent.policy
    on = float(expit(slope * (thresholds.on - thresholds.off) / 2))
    return model, parent.policy.model_copy(update={"on_probability": on, "off_probability": 1 - on})


def _figures(manifest: Manifest, memory: Memory, old: Evidence, new: Evidence, is_refitted: bool) -> dict[str, Any]:
    """No figure of the parent's is carried over: `auc` and the state's are unknown until `check`."""
    counts = int((~new.high).sum()), int(new.high.sum())
    trained = _in_use(manifest, memory.trained)
    blocks = memory.blocks[: len(trained.x)]
    groups = held_out_groups(trained, blocks, counts, _shrinkage(manifest)) if manifest.linear.name == "lda" else []
    return {
        "trained_verdict": manifest.validation.get("trained_verdict", manifest.verdict),
        "n": len(new.x),
        "n_high": counts[1],
        "n_low": counts[0],
        "n_old": len(old.x),
        "refitted": is_refitted,
        "new_weight": new_weight(old, new) if is_refitted else 0.0,
        "auc_old_weights": float(auc(new.x @ _old_weights(manifest, old), new.high)),
        "held_out_groups": groups,
        **{
            f"balanced_accuracy_{when}": np.mean([group[when] for group in groups]) if groups else None
            for when in ("before", "after")
        },
        "auc": None,
        "intervals": {"auc": (None, None)},
    }
