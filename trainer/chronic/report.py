"""A decoder's report, drawn from its bundle alone."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.manifest import BaseManifest, LinearModel, Manifest, PainClasses
from firmware_params.cost import channel_cost
from trainer.chronic.evidence import EVIDENCE
from trainer.chronic.record import RECORD
from trainer.features.names import split_feature_name
from trainer.report import charts, signal
from trainer.report.page import _embedded, plot_style, render_page
from trainer.validation._figures import counted, is_diary
from trainer.validation._time_scale import ages, duration_text

REPORT = "report.html"
MAX_MAP_ROWS = 40
_ACRONYMS = ("lda", "lssm", "lasso")
TONES = {"adds-to-clock": "good", "no-better-than-clock": "caution", "chance": "bad", "too-little-data": ""}


def render(bundle: Bundle) -> str:
    return decoder_page(bundle.manifest(Manifest), bundle.file(RECORD), bundle)


def decoder_page(manifest: Manifest, record: bytes, bundle: Bundle | None = None) -> str:
    """`bundle` gives the page its id and the evidence."""
    model, evidence = manifest.model, bundle.files.get(EVIDENCE) if bundle else None
    probability = model.probability_slope, model.probability_offset
    with plot_style():
        weights = weight_grid(*_influence(manifest)) if isinstance(model, LinearModel) else None
        values = validation_values(manifest, json.loads(record), manifest.classes, evidence, probability, weights)
    front_end, name = manifest.front_end, model.name.upper() if model.name in _ACRONYMS else model.name.capitalize()
    name = name if isinstance(model, LinearModel) else model.description
    is_deployed = front_end is not None and front_end.by_frame
    return render_page(
        "trainer.report",
        "decoder.html",
        title=f"{name} decoder of {manifest.classes.target}",
        simulated=manifest.simulated,
        bundle=bundle,
        cost=channel_cost(front_end, manifest.gate is not None) if front_end and is_deployed else None,
        **values,
    )


def validation_values(
    manifest: BaseManifest,
    training: dict[str, Any],
    classes: PainClasses,
    evidence: bytes | None = None,
    probability: tuple[float, float] = (1.0, 0.0),
    weights: tuple[Floats, list[str], list[str]] | None = None,
) -> dict[str, Any]:
    """What `decoder.html` shows of any validated decoder. Call it inside `plot_style`.

    `evidence` is what `evidence_record` gave. `probability` is the slope and offset from a score to log odds.
    `weights` is what `weight_grid` gave.
    """
    figures: dict[str, Any] = manifest.validation
    found = json.loads(evidence) if evidence else {}
    scores = {name: _floats(values) for name, values in training["scores"].items()}
    ratings, label = _floats(training["ratings"]), _floats(training["high"])
    high, judged, regression = label == 1, ~np.isnan(label), "r2" in figures
    days, current_ma = (None if v is None else _floats(v) for v in (training["days"], found.get("stimulation_ma")))
    rival = "baseline" if "baseline" in scores and is_diary(figures) else "clock"
    curves = {"brain": scores["brain"], rival: scores[rival], f"brain + {rival}": scores[f"brain_{rival}"]}
    boundary = -probability[1] / probability[0] if probability[0] else classes.high_from  # where the odds are even
    probabilities = expit(probability[0] * scores["model"][judged] + probability[1])
    drawn: dict[str, Callable[[], Figure]] = {
        "timeline": partial(
            charts.timeline, days, ratings, scores["model"], high, classes.target, boundary, current_ma
        ),
        "roc": partial(charts.roc, {name: values[judged] for name, values in curves.items()}, high[judged]),
        "calibration": partial(charts.calibration, scores["model"], ratings, ("predicted rating", "mean rating"))
        if regression
        else partial(charts.calibration, probabilities, label[judged], ("predicted probability", "share high")),
    }
    observed = figures["r2" if regression else "auc"]
    if training["nulls"]["shuffle"] and observed is not None:
        names = {"shuffle": "ratings shuffled", "shift": "ratings rotated in time"}
        nulls = {names[name]: _floats(values) for name, values in training["nulls"].items()}
        drawn["null"] = partial(charts.null, nulls, observed, "R²" if regression else "AUC")
    if figures.get("has_hour"):
        drawn["hours"] = partial(signal.pain_by_hour, _floats(training["hours"]), ratings, classes.target)
    if "map" in found:
        drawn |= _signal_charts(found, classes.target)
    if weights:
        drawn["weights"] = partial(charts.weight_map, *weights)
    return {
        "manifest": manifest,
        "figures": figures,
        "training": training,
        "classes": classes,
        "evidence": found,
        "ages": ages(figures),
        "is_diary": is_diary(figures),
        "rival": rival,
        "counted": counted,
        "duration_text": duration_text,
        "most_rows": MAX_MAP_ROWS,
        "tone": TONES[manifest.verdict or "too-little-data"],
        "charts": _embedded(drawn),
    }


def _floats(values: Any) -> Floats:
    """Stored values, with NaN for null."""
    return np.array(values, dtype=float)


def _signal_charts(evidence: dict[str, Any], target: str) -> dict[str, Callable[[], Figure]]:
    found = evidence["map"]
    drawn: dict[str, Callable[[], Figure]] = {}

    def across(hz: list[float] | None) -> signal.Frequencies | list[str]:
        return signal.Frequencies(_floats(hz), evidence["usable_hz"], evidence["lines_hz"]) if hz else found["columns"]

    r, marked = _floats(found["r"]), np.array(found["marked"], dtype=int).reshape(-1, 2)
    rows = np.sort(np.argsort(-np.nan_to_num(np.abs(r)).max(axis=1), kind="stable")[:MAX_MAP_ROWS])
    marked = marked[np.isin(marked[:, 0], rows)]
    marked[:, 0] = np.searchsorted(rows, marked[:, 0])
    if len(found["columns"]) > 1 or len(rows) > 2:  # a trend of one band on each side makes no map
        drawn["map"] = partial(
            signal.link_map, r[rows], marked, [found["channels"][i] for i in rows], across(found["edges_hz"])
        )
    if evidence["spectra"]:
        quartiles = {channel: _floats(values) for channel, values in evidence["spectra"].items()}
        unit = f"log10 {evidence['unit']}" if "unit" in evidence else "SD from the mean"
        drawn["spectra"] = partial(signal.spectra, quartiles, across(evidence.get("hz")), unit)
    if found["tested"]:
        values, ratings, left = (_floats(found["best"][key]) for key in ("values", "ratings", "left"))
        drawn["best"] = partial(signal.band_against_rating, values, ratings, left, target)
    return drawn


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
