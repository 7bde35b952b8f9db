"""A cohort's report, drawn from its bundle alone."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from edge.arrays import Floats
from edge.bundle import Bundle
from trainer.report.charts import roc_plot, roc_points
from trainer.report.page import BLUE, GREY, ORANGE, embed, new_figure, plot_style, render_page
from trainer.sensitivity.manifest import COHORT, SensitivityManifest
from trainer.sensitivity.statistics import outliers
from trainer.sensitivity.summary import overview, sections
from trainer.sensitivity.verdict import verdict

_SETS = (("cv", "cross-validation"), ("test", "test set"), ("transfer", "other study"))
_MARKERS = {"paf": "pain-free PAF (Hz)", "paf_shift": "PAF shift (Hz)"}


def _scatter(x: Floats, y: Floats, labels: tuple[str, str], outlier_sd: float = 0, same_scale: bool = False) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    x, y = x[~np.isnan(x + y)], y[~np.isnan(x + y)]
    odd = outliers(x, outlier_sd) | outliers(y, outlier_sd)
    axes.plot(x[~odd], y[~odd], "o", color=BLUE, markersize=3.5, alpha=0.7)
    if odd.any():
        axes.plot(x[odd], y[odd], "x", color=ORANGE, label="outlier")
        axes.legend()
    if same_scale:
        axes.axline((x.mean(), x.mean()), slope=1, color=GREY, linewidth=0.8)
    elif len(np.unique(y)) == 2:
        axes.set_yticks(np.unique(y))
        axes.margins(y=0.4)
    elif len(np.unique(x[~odd])) > 1:
        ends = np.array([x.min(), x.max()])
        axes.plot(ends, np.polyval(np.polyfit(x[~odd], y[~odd], 1), ends), color=GREY, linewidth=0.8)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=labels[0][:50], ylabel=labels[1][:40])
    return figure


def _roc(series: Mapping[str, Any]) -> Figure:
    curves = {
        label: roc_points(series[key]["scores"], series[key]["sensitive"]) for key, label in _SETS if key in series
    }
    return roc_plot(curves, ("share of the others called sensitive", "share of the sensitive found"))


def _histogram(values: Floats, observed: float, statistic: str, labels: tuple[str, str]) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    axes.hist(values[~np.isnan(values)], 30, color="#c3c8ce", histtype="stepfilled", label=labels[0])
    axes.axvline(observed, color=BLUE, linewidth=2, label=labels[1])
    axes.set(xlabel=statistic, yticks=[])
    axes.margins(y=0.3)
    axes.legend(loc="upper left")
    return figure


def _curve(points: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(*np.array([(point["n_train"], point["r"]) for point in points], float).T, "o-", color=BLUE, markersize=3)
    axes.set(xlabel="subjects in training", ylabel="r of predicted with actual")
    axes.locator_params(axis="x", integer=True)
    return figure


def _tails(tails: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    for tail, colour in (("top", ORANGE), ("bottom", BLUE)):
        own = [(each["percent"], each["f1"], each["null_95"]) for each in tails if each["tail"] == tail]
        percents, observed, null = np.array(own, float).T
        axes.plot(percents, observed, "o-", color=colour, label=tail)
        axes.plot(percents, null, "--", color=colour, linewidth=0.8)
    axes.plot([], [], "k--", linewidth=0.8, label="null's 95th percentile")
    axes.set(xlabel="% of subjects taken as targets", ylabel="F1", xticks=percents, ylim=(0, 1.02))
    axes.legend(loc="lower right")
    return figure


def _charts(
    manifest: SensitivityManifest, figures: Mapping[str, Any], series: Mapping[str, Any]
) -> Iterator[tuple[str, Figure]]:
    def values(key: str) -> Floats:
        return np.array(series[key], dtype=float)

    outlier_sd = float(str(manifest.options["outlier_sd"]))
    for key, label in _MARKERS.items():
        if key in series:
            ratings = manifest.sign * values("sensitivity")
            yield (
                f"The target against {label[:-5]}",
                _scatter(values(key), ratings, (label, manifest.target), outlier_sd),
            )
    yield "ROC", _roc(series)
    crossed = figures["cv"]
    statistic, name = ("r", "r") if "r" in crossed else ("auc", "AUC")
    if crossed["p"] is not None:
        labels = "shuffled subjects", "this model"
        yield "Against chance", _histogram(values("null"), crossed[statistic], f"cross-validated {name}", labels)
    if figures.get("random_splits"):
        labels = "random splits", "this split"
        yield "Against other splits", _histogram(values("random_splits"), figures["auc"], "test AUC", labels)
    if manifest.model == "linear":
        actual, predicted = (manifest.sign * np.array(series["cv"][key]) for key in ("ratings", "scores"))
        yield "Leave-one-out", _scatter(actual, predicted, (manifest.target, "predicted"), same_scale=True)
        yield "Size of the training set", _curve(figures["training_sizes"])
    for key, title in (("tails", "Most and least sensitive"), ("transfer_tails", "The same, in the other study")):
        if key in figures:
            yield title, _tails(figures[key])
    if figures.get("reliability"):
        labels = "PAF at the first visit (Hz)", "at the second"
        yield "Test and retest", _scatter(values("paf"), values("paf_retest"), labels, same_scale=True)


def render(bundle: Bundle) -> str:
    manifest = bundle.manifest(SensitivityManifest)
    figures: dict[str, Any] = manifest.validation
    with plot_style():
        charts = [(title, embed(chart)) for title, chart in _charts(manifest, figures, json.loads(bundle.file(COHORT)))]
    return render_page(
        "trainer.sensitivity",
        "sensitivity.html",
        title=f"Pain sensitivity from resting EEG: {manifest.target}",
        simulated=manifest.simulated,
        bundle=bundle,
        manifest=manifest,
        verdict_text=verdict(figures)[1],
        overview=list(overview(figures)),
        sections=list(sections(figures)),
        strongest=figures.get("strongest", []),
        charts=charts,
    )
