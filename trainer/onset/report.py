"""The onset detector's page: Z traces, evoked potentials and the ROC."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from edge.bundle import Bundle
from edge.onset.model import Detector, OnsetManifest
from trainer.report.page import BLUE, GREEN, GREY, ORANGE, RED, embed, new_figure, plot_style, render_page

CURVES = "curves.json"
_COLOURS = {"stimulus": BLUE, "high": RED, "low": BLUE}

Data = Mapping[str, Any]


def render(bundle: Bundle | Path | str) -> str:
    bundle = Bundle.load(bundle)
    manifest = bundle.manifest(OnsetManifest)
    return render_findings(manifest.detector, manifest.validation, json.loads(bundle.file(CURVES)))


def render_findings(detector: Detector, figures: Data, curves: Data) -> str:
    with plot_style():
        plots = {
            "traces": curves["traces"] and embed(_traces(curves)),
            "evoked": curves["evoked"] and embed(_evoked(curves["evoked"])),
            "roc": figures["roc"] and embed(_roc(figures)),
            "stream": curves["stream"] and embed(_stream(curves["stream"])),
        }
    return render_page(
        "trainer.onset",
        "onset.html",
        title="Onset of acute pain",
        simulated=figures["simulated"],
        detector=detector,
        figures=figures,
        evoked=curves["evoked"],
        n_traces=len(curves["traces"]),
        plots=plots,
    )


def _traces(curves: Data) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xlabel="Time of decision from the stimulus (s)", ylabel="Z")
    for (name, window), colour in zip(curves["windows"].items(), (ORANGE, GREY), strict=True):
        if window:
            axes.axvspan(*window, color=colour, alpha=0.15, linewidth=0, label=f"{name} window")
    named = set()
    for trace in curves["traces"]:
        name, z = trace["class"], np.array(trace["z"], dtype=float)
        label = None if name in named else f"{name} trials"
        axes.plot(trace["times_s"], z, color=_COLOURS[name], alpha=0.45, linewidth=0.8, label=label)
        named.add(name)
    figure.legend(loc="outside upper center", ncols=3, fontsize="small", columnspacing=1, handlelength=1.2)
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


def _roc(figures: Data) -> Figure:
    figure, roc = new_figure(), figures["roc"]
    axes = figure.add_subplot(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    axes.plot(roc["false_positive_rate"], roc["true_positive_rate"], color=BLUE, label=f"AUC {figures['auc']:.2f}")
    axes.legend(loc="lower right")
    return figure


def _stream(stream: Data) -> Figure:
    figure, z = new_figure(9.4, 2.4), np.array(stream["z"], dtype=float)
    axes = figure.add_subplot(xlabel="Time (s)", ylabel="Z", xlim=(0, stream["times_s"][-1]))
    axes.plot(stream["times_s"], z, color=BLUE, linewidth=0.6)
    for key, label, height, colour in (("stimuli_s", "stimulus", 0.03, GREEN), ("onsets_s", "detection", 0.97, RED)):
        if times_s := stream[key]:
            place = axes.get_xaxis_transform()
            axes.plot(times_s, [height] * len(times_s), "|", color=colour, transform=place, label=label)
    if stream["stimuli_s"] or stream["onsets_s"]:
        figure.legend(loc="outside upper right", ncols=2)
    return figure
