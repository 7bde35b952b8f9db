"""A decoder's report, drawn from its bundle alone."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.manifest import BaseManifest, LinearModel, Manifest, PainClasses
from trainer.chronic.record import RECORD
from trainer.features.names import split_feature_name
from trainer.report import charts
from trainer.report.page import embed, plot_style, render_page

REPORT = "report.html"
MAX_MAP_ROWS = 40
TONES = {"adds-to-clock": "good", "no-better-than-clock": "caution", "chance": "bad", "too-little-data": ""}


def render(bundle: Bundle) -> str:
    return decoder_page(bundle.manifest(Manifest), bundle.file(RECORD), bundle)


def decoder_page(manifest: Manifest, record: bytes, bundle: Bundle | None = None) -> str:
    training = json.loads(record)
    with plot_style():
        values = validation_values(manifest, training, manifest.classes)
        if isinstance(manifest.model, LinearModel):
            values["charts"]["weights"] = embed(charts.weight_map(*weight_grid(*_influence(manifest))))
    model = manifest.model
    name = model.name.upper() if isinstance(model, LinearModel) else model.description
    title = f"{name} decoder of {manifest.classes.target}"
    return render_page(
        "trainer.report", "decoder.html", title=title, simulated=manifest.simulated, bundle=bundle, **values
    )


def validation_values(manifest: BaseManifest, training: dict[str, Any], classes: PainClasses) -> dict[str, Any]:
    """What `decoder.html` shows of any validated decoder. Call it inside `plot_style`."""
    figures: dict[str, Any] = manifest.validation
    scores = {name: np.array(values, dtype=float) for name, values in training["scores"].items()}
    ratings, label = np.array(training["ratings"]), np.array(training["high"], dtype=float)
    high, judged, regression = label == 1, ~np.isnan(label), "r2" in figures
    days = None if training["days"] is None else np.array(training["days"])
    curves = {"brain": scores["brain"], "clock": scores["clock"], "brain + clock": scores["brain_clock"]}
    boundary = classes.high_from if regression else 0.0
    drawn = {
        "timeline": charts.timeline(days, ratings, scores["model"], high, classes.target, boundary),
        "roc": charts.roc({name: values[judged] for name, values in curves.items()}, high[judged]),
        "calibration": charts.calibration(scores["model"], ratings, ("predicted rating", "mean rating"))
        if regression
        else charts.calibration(expit(scores["model"][judged]), label[judged], ("predicted probability", "share high")),
    }
    observed = figures["r2" if regression else "auc"]
    if training["nulls"]["shuffle"] and observed is not None:
        names = {"shuffle": "ratings shuffled", "shift": "ratings rotated in time"}
        nulls = {names[name]: np.array(values, dtype=float) for name, values in training["nulls"].items()}
        drawn["null"] = charts.null(nulls, observed, "R²" if regression else "AUC")
    return {
        "manifest": manifest,
        "figures": figures,
        "training": training,
        "classes": classes,
        "tone": TONES[manifest.verdict or "too-little-data"],
        "charts": {name: embed(figure) for name, figure in drawn.items()},
    }


def _influence(manifest: Manifest) -> tuple[list[str], Floats]:
    """Each feature's weight for one standard deviation. An LSSM's weights are added up over its window."""
    totals: dict[str, float] = {}
    for name, weight, sd in zip(manifest.features, manifest.linear.weights, manifest.training_range.sd, strict=True):
        stem, past = name.removesuffix("@past"), name.endswith("@past") and manifest.context.history_clips
        stem = stem.rpartition("@")[0] or stem if manifest.linear.state_space else stem
        key = f"past {stem}" if past else stem
        totals[key] = totals.get(key, 0.0) + weight * sd
    return list(totals), np.array(list(totals.values()))


def weight_grid(names: Sequence[str], weights: Floats) -> tuple[Floats, list[str], list[str]]:
    """Weights over the largest, by channel and band. Of very many rows, those with the largest weights are kept."""
    cells: dict[str, dict[str, float]] = {}
    for name, weight in zip(names, weights / (np.abs(weights).max() or 1), strict=True):
        channel, band = split_feature_name(name)
        cells.setdefault(channel if band else name, {})[band or "other"] = weight
    kept = set(sorted(cells, key=lambda row: -max(map(abs, cells[row].values())))[:MAX_MAP_ROWS])
    rows = [row for row in cells if row in kept]
    columns = list(dict.fromkeys(band for row in rows for band in cells[row]))
    return np.array([[cells[row].get(band, np.nan) for band in columns] for row in rows]), rows, columns
