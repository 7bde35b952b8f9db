"""Charts of the signal itself, and of how it goes with pain. Each takes arrays and returns a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from edge.arrays import Floats, Ints
from trainer.report.page import BLUE, GREEN, GREY, RED, new_figure

_TICKS_HZ = (1, 2, 4, 8, 12, 20, 30, 50, 70, 100, 150, 200, 300, 500)
_SHORT_BANDS = {"delta": "δ", "theta": "θ", "alpha": "α", "beta": "β", "low_gamma": "γ\nlow", "high_gamma": "γ\nhigh"}  # noqa: RUF001
_INK = "#1d232a"


@dataclass(frozen=True)
class Frequencies:
    """The axis of a spectrum: where its points or edges lie, what is usable, and stimulation's lines."""

    hz: Floats
    usable_hz: Sequence[float] | None = None
    lines_hz: Sequence[float] = ()

    def draw(self, axes: Axes, tick_step: int = 1) -> None:
        """A square-root scale gives the slow rhythms room, and keeps 0 Hz."""
        low, high = self.hz[0], self.hz[-1]
        axes.set_xscale("function", functions=(lambda hz: np.sqrt(np.maximum(hz, 0)), np.square))
        ticks = [hz for hz in _TICKS_HZ if low <= hz <= high][::tick_step]
        axes.set_xticks(ticks, list(map(str, ticks)))
        axes.xaxis.set_minor_locator(NullLocator())
        if self.usable_hz:
            for start, end in ((low, self.usable_hz[0]), (self.usable_hz[1], high)):
                if end > start:
                    axes.axvspan(start, end, facecolor="none", edgecolor="#b9bec5", hatch="///", linewidth=0)
        for hz in self.lines_hz:
            axes.axvline(hz, color=GREEN, linewidth=1, linestyle="--")
        axes.set_xlim(low, high)


def link_map(r: Floats, marked: Ints, channels: Sequence[str], across: Frequencies | Sequence[str]) -> Figure:
    """`r` is (channels, columns) and `marked` (cells, 2). `across` gives the columns' edges, or their names."""
    figure = new_figure(9.6, 0.9 + max(0.9, (0.3 if len(channels) < 12 else 0.19) * len(channels)))
    axes, reach = figure.subplots(), max(0.5, float(np.nanmax(np.abs(r))))  # so that noise looks pale
    edges = across.hz if isinstance(across, Frequencies) else np.arange(len(across) + 1.0)
    mesh = axes.pcolormesh(edges, np.arange(len(channels) + 1), r, cmap="RdBu_r", vmin=-reach, vmax=reach)
    centres = (edges[:-1] + edges[1:]) / 2
    axes.plot(centres[marked[:, 1]], marked[:, 0] + 0.5, "o", color="white", markeredgecolor=_INK, markersize=5)
    axes.hlines(np.arange(1, len(channels)), edges[0], edges[-1], color="white", linewidth=1.5)
    if isinstance(across, Frequencies):
        across.draw(axes)
        axes.set_xlabel("Hz")
    else:
        axes.set_xticks(centres, [name.replace("_", " ") for name in across])
    axes.set_yticks(np.arange(len(channels)) + 0.5, [name[:28] for name in channels])
    axes.set_ylim(len(channels), 0)
    axes.spines[:].set_visible(False)
    limits = np.linspace(-reach, reach, 22)
    figure.colorbar(mesh, label="r", ticks=[-reach, 0, reach], boundaries=limits, format="%.2f", pad=0.015, aspect=12)
    return figure


def spectra(quartiles: Mapping[str, Floats], across: Frequencies | Sequence[str], unit: str) -> Figure:
    """For each channel, the quartiles of low and of high pain: (2, 3, points)."""
    n_columns = min(len(quartiles), 2 if len(quartiles) == 4 and isinstance(across, Frequencies) else 4)
    n_rows = -(-len(quartiles) // n_columns)
    figure = new_figure(9.6, 0.8 + 1.6 * n_rows)
    panels = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).ravel()
    where = across.hz if isinstance(across, Frequencies) else np.arange(len(across))
    for index, (channel, classes) in enumerate(quartiles.items()):
        axes = panels[index]
        for (lower, median, upper), colour, label in zip(classes, (BLUE, RED), ("low pain", "high pain"), strict=True):
            axes.fill_between(where, lower, upper, color=colour, alpha=0.16, linewidth=0)
            axes.plot(where, median, "-" if len(where) > 12 else ".-", color=colour, linewidth=1.1, label=label)
        if isinstance(across, Frequencies):
            across.draw(axes, 1 if n_columns < 3 else 2)
        else:
            axes.set_xticks(where, [_SHORT_BANDS.get(name, name) for name in across], fontsize=7.5)
        axes.set_title(channel[:28], fontsize=9, loc="left", pad=3, y=1)  # a given y spares a search for room
        if index + n_columns >= len(quartiles):
            axes.tick_params(labelbottom=True)
            axes.set_xlabel("Hz" if isinstance(across, Frequencies) else "")
    for axes in panels[len(quartiles) :]:
        axes.remove()
    figure.supylabel(unit, fontsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), ncols=2, loc="outside upper right", borderaxespad=0)
    return figure


def band_against_rating(values: Floats, ratings: Floats, left: Floats, target: str) -> Figure:
    """As recorded, and what is `left` (2, rows) of both beyond the baseline."""
    figure = new_figure()
    titles, labels = ("as recorded", "beyond the baseline"), (target[:24], "pain (SD)")
    for axes, (x, y), title, label in zip(
        figure.subplots(1, 2), ((values, ratings), (left[0], left[1])), titles, labels, strict=True
    ):
        axes.plot(x, y, "o", color=BLUE, markersize=2.6, alpha=0.55, markeredgewidth=0)
        if np.ptp(x):
            ends = np.array([x.min(), x.max()])
            axes.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color=_INK, linewidth=1)
        axes.set(xlabel="power (SD)", ylabel=label)
        axes.set_title(title, fontsize=9, loc="left", y=1)
    return figure


def pain_by_hour(hours: Floats, ratings: Floats, target: str) -> Figure:
    """Every report, and the mean of each three hours that hold at least three reports."""
    figure = new_figure()
    axes, period = figure.subplots(), hours // 3
    axes.plot(hours, ratings, "o", color=GREY, markersize=2.6, alpha=0.55, markeredgewidth=0)
    groups = [period == index for index in range(8)]
    means = [(hours[own].mean(), ratings[own].mean()) if own.sum() >= 3 else (np.nan, np.nan) for own in groups]
    axes.plot(*np.transpose(means), "o-", color=BLUE, linewidth=1.5, markersize=4)
    axes.set(xlabel="hour of day", ylabel=target[:24], xlim=(0, 24), xticks=range(0, 25, 3))
    return figure
