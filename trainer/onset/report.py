"""The onset detector's page: detection against false alarms, what is thresholded, evoked potentials and the ROC."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.onset.model import AnyDetector, LiveDetector, OnsetManifest
from trainer.onset.summary import auc_lines, beats_false_alarms, headline, quiet_lines
from trainer.report.charts import roc_plot
from trainer.report.page import BLUE, GREEN, GREY, ORANGE, RED, embed, new_figure, plot_style, render_page

CURVES = "curves.json"
_COLOURS = {"stimulus": BLUE, "high": RED, "low": BLUE}

Data = Mapping[str, Any]


def render(bundle: Bundle | Path | str) -> str:
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(OnsetManifest)
    return render_findings(manifest.detector, manifest.validation, json.loads(bundle.file(CURVES)), bundle)


def render_findings(detector: AnyDetector, figures: Data, curves: Data, bundle: Bundle | None = None) -> str:
    has_rates = figures["detection_rate"] is not None and figures["false_alarms_per_minute"] is not None
    with plot_style():
        plots = {
            "trade_off": has_rates and embed(_trade_off(detector, figures, curves)),
            "traces": curves["traces"] and embed(_traces(detector, curves)),
            "evoked": curves["evoked"] and embed(_evoked(curves["evoked"])),
            "roc": figures["roc"] and embed(roc_plot({f"AUC {figures['auc']:.2f}": list(figures["roc"].values())})),
            "stream": curves["stream"] and embed(_stream(detector, curves["stream"])),
        }
    return render_page(
        "trainer.onset",
        "onset.html",
        title="Onset of acute pain",
        simulated=figures["simulated"],
        bundle=bundle,
        detector=detector,
        live=isinstance(detector, LiveDetector),
        figures=figures,
        headline=headline(figures),
        convincing=beats_false_alarms(figures, curves["windows"]["response"]),
        lines=[*quiet_lines(figures), *auc_lines(figures)],
        evoked=curves["evoked"],
        n_traces=len(curves["traces"]),
        plots=plots,
    )


def _trade_off(detector: AnyDetector, figures: Data, curves: Data) -> Figure:
    figure, points = new_figure(), curves.get("trade_off") or figures["operating_points"]
    axes = figure.add_subplot(xlabel="False alarms a minute", ylabel="Stimuli detected (%)", ylim=(-3, 103))
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.set_xticks([0, 1, 3, 10, 30, 100], ["0", "1", "3", "10", "30", "100"])
    rates, shares = np.array([(each["false_alarms_per_minute"], 100 * each["detection_rate"]) for each in points]).T
    axes.plot(rates, shares, ".-", color=GREY, linewidth=0.8, markersize=3, label="other thresholds")
    rate, share = figures["false_alarms_per_minute"], 100 * figures["detection_rate"]
    if figures.get("detection_interval"):
        axes.plot(figures["false_alarms_interval"], [share] * 2, color=BLUE, linewidth=1.2)
        axes.plot([rate] * 2, 100 * np.array(figures["detection_interval"]), color=BLUE, linewidth=1.2)
    axes.plot(rate, share, "o", color=BLUE, label=f"threshold {detector.rule.threshold:.2f}, in use")
    axes.set_xlim(-0.15, max(axes.get_xlim()[1], 30))
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    return figure


def _thresholded(detector: AnyDetector, trace: Data) -> Floats:
    """A trace's margins. A bundle of format 1 holds Z, whose interval is taken at training's baseline."""
    if "margin" in trace or isinstance(detector, LiveDetector):
        return np.array(trace["margin"], dtype=float)
    return np.abs(np.array(trace["z"], dtype=float)) - detector.model.interval / detector.rule.sd


def _mark_threshold(axes: Axes, detector: AnyDetector) -> None:
    axes.set_ylabel("Z" if isinstance(detector, LiveDetector) else "|Z| less its interval")
    axes.axhline(detector.rule.threshold, color="black", linestyle="--", linewidth=0.9, label="threshold")


def _traces(detector: AnyDetector, curves: Data) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xlabel="Time of decision from the stimulus (s)")
    for (name, window), colour in zip(curves["windows"].items(), (ORANGE, GREY), strict=True):
        if window:
            axes.axvspan(*window, color=colour, alpha=0.15, linewidth=0, label=name)
    named = set()
    for trace in curves["traces"]:
        name, margins = trace["class"], _thresholded(detector, trace)
        label = None if name in named else f"{name} trials"
        axes.plot(trace["times_s"], margins, color=_COLOURS[name], alpha=0.45, linewidth=0.8, label=label)
        named.add(name)
    _mark_threshold(axes, detector)
    figure.legend(loc="outside upper center", ncols=4, fontsize="small", columnspacing=1, handlelength=1.2)
    return figure


def _evoked(evoked: Data) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xlabel="Time from the stimulus (ms)", ylabel=f"{evoked['channel']} (µV)")
    axes.axvline(0, color=GREY, linewidth=0.6)
    for name, wave in evoked["waves_uv"].items():
        axes.plot(evoked["times_ms"], wave, color=_COLOURS[name], label=name)
    for peak in ("n2", "p2"):
        point = (evoked[f"{peak}_ms"], evoked[f"{peak}_uv"])
        axes.plot(*point, "o", color=ORANGE, markersize=4)
        axes.annotate(f"{peak.upper()} {point[0]:.0f} ms", point, (7, 0), textcoords="offset points", va="center")
    axes.legend(loc="upper left")
    return figure


def _stream(detector: AnyDetector, stream: Data) -> Figure:
    figure = new_figure(9.4, 2.4)
    axes = figure.add_subplot(xlabel="Time (s)", xlim=(0, stream["times_s"][-1]))
    axes.plot(stream["times_s"], _thresholded(detector, stream), color=BLUE, linewidth=0.6)
    _mark_threshold(axes, detector)
    axes.margins(y=0.12)
    for key, label, height, colour in (("stimuli_s", "stimulus", 0.03, GREEN), ("onsets_s", "detection", 0.97, RED)):
        if times_s := stream[key]:
            place = axes.get_xaxis_transform()
            axes.plot(times_s, [height] * len(times_s), "|", color=colour, transform=place, label=label)
    figure.legend(loc="outside upper right", ncols=3)
    return figure
