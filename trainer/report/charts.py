"""The report's charts. Each takes arrays and returns a figure."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from edge.arrays import Bools, Floats
from trainer.report.page import BLUE, GREEN, GREY, ORANGE, RED, new_figure


def timeline(
    days: Floats | None,
    ratings: Floats,
    scores: Floats,
    high: Bools,
    target: str,
    boundary: float,
    current_ma: Floats | None = None,
) -> Figure:
    """Ratings above held-out scores, and under them the stimulation at each report, if it was logged."""
    heights = [3, 3] if current_ma is None else [3, 3, 1.5]
    figure = new_figure(9.6, sum(heights) / 2)
    panels = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights)
    upper, lower = panels[:2]
    when = np.arange(len(ratings)) if days is None else days
    for axes, values, label in ((upper, ratings, target), (lower, scores, "held-out score")):
        axes.plot(when, values, color="#d5d9de", linewidth=0.7, zorder=1)
        axes.plot(when[high], values[high], "o", color=RED, markersize=2.6, label="rated high")
        axes.plot(when[~high], values[~high], "o", color=BLUE, markersize=2.6, label="not rated high")
        axes.set_ylabel(label[:24])
    lower.axhline(boundary, color=GREY, linewidth=0.8, linestyle="--")
    if current_ma is not None:
        panels[2].plot(when, current_ma, ".-", drawstyle="steps-mid", color=GREEN, linewidth=0.8, markersize=2.6)
        top = np.nanmax(current_ma) or 1
        panels[2].set(ylabel="stim. (mA)", ylim=(-0.1 * top, 1.1 * top))
    panels[-1].set_xlabel("report number" if days is None else "days from the first report")
    upper.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.95), borderaxespad=0)
    return figure


def roc_points(scores: Floats, positive: Bools) -> Floats | None:
    """False and true positive rates, (2, points), of the rows with a score; None if those hold one class."""
    scores, positive = np.asarray(scores, dtype=float), np.asarray(positive, dtype=bool)
    known = ~np.isnan(scores)
    if len(set(positive[known])) < 2:
        return None
    levels, level = np.unique(-scores[known], return_inverse=True)
    steps = np.array([np.bincount(level[rows], minlength=len(levels)) for rows in (~positive[known], positive[known])])
    is_corner = np.append(np.diff(steps).any(axis=0), True)
    is_corner[0] = True
    counts = np.pad(steps.cumsum(axis=1)[:, is_corner], ((0, 0), (1, 0)))
    return counts / counts[:, -1:]


def roc_plot(
    curves: Mapping[str, ArrayLike | None], labels: tuple[str, str] = ("false positive rate", "sensitivity")
) -> Figure:
    """Up to four named curves, each as `roc_points` gives it. One that is None is left out."""
    figure = new_figure()
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="#d5d9de", linewidth=0.8)
    for (label, points), colour in zip(curves.items(), (BLUE, ORANGE, GREEN, RED), strict=False):
        if points is not None:
            axes.plot(*np.asarray(points), color=colour, label=label)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right")
    return figure


def roc(curves: Mapping[str, Floats], high: Bools) -> Figure:
    """`roc_plot` of several scores of the same rows."""
    return roc_plot({label: roc_points(scores, high) for label, scores in curves.items()})


def null(nulls: Mapping[str, Floats], observed: float, statistic: str) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    for (label, values), colour in zip(nulls.items(), (GREY, ORANGE), strict=False):
        if len(known := values[~np.isnan(values)]):
            axes.hist(known, 30, density=True, color=colour, alpha=0.6, label=label, histtype="stepfilled")
    axes.axvline(observed, color=BLUE, linewidth=2, label="this decoder")
    axes.set(xlabel=statistic, yticks=[])
    axes.margins(y=0.35)
    axes.legend(loc="upper left")
    return figure


def weight_map(weights: Floats, rows: Sequence[str], columns: Sequence[str]) -> Figure:
    """`weights` (rows, columns) runs from -1 to 1, with NaN where there is no feature."""
    figure = new_figure(height_in=float(np.clip(1.2 + 0.25 * len(rows), 3.2, 12)))
    axes = figure.subplots()
    mesh = axes.pcolormesh(weights, cmap="RdBu_r", vmin=-1, vmax=1, edgecolors="white", linewidth=0.5)
    axes.set_xticks(np.arange(len(columns)) + 0.5, [name[:20] for name in columns], rotation=30, ha="right")
    axes.set_yticks(np.arange(len(rows)) + 0.5, [name[:24] for name in rows])
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    figure.colorbar(mesh, ticks=[-1, 0, 1], boundaries=np.linspace(-1, 1, 22))
    return figure


def calibration(predicted: Floats, observed: Floats, labels: tuple[str, str]) -> Figure:
    """The mean outcome in each of up to eight equal groups of rows, ordered by prediction."""
    figure = new_figure()
    axes = figure.subplots()
    order = np.argsort(predicted)[: np.sum(~np.isnan(predicted))]
    groups = [rows for rows in np.array_split(order, int(np.clip(len(order) // 15, 2, 8))) if len(rows)]
    axes.errorbar(
        [predicted[rows].mean() for rows in groups],
        [observed[rows].mean() for rows in groups],
        [observed[rows].std() / np.sqrt(len(rows)) for rows in groups],
        color=BLUE,
        marker="o",
        linewidth=1,
    )
    ends = [min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])]
    axes.plot(ends, ends, color="#d5d9de", linewidth=0.8, zorder=0)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    return figure
