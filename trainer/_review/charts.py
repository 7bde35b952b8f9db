"""A review's charts."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from edge.arrays import Floats
from trainer._review.pipeline import Review
from trainer._review.record import Track
from trainer.data.stimulation import current_ma
from trainer.report.page import BLUE, GREEN, GREY, ORANGE, RED, new_figure

COLOURS = (BLUE, ORANGE, GREEN, "#7b5aa6", "#3aa6b9", "#8c6d46", "#c75b9b", "#6b7a2f")
MOST_PANELS = 4
_MOST_BINS = 200
_BIN_DAYS = (1 / 1440, 1 / 144, 1 / 24, 1 / 4, 1.0, 7.0, 30.0)
_MARKS: dict[str, tuple[str, Any, str]] = {
    "visit": (GREY, ":", "visit"),
    "sensing": (COLOURS[3], "--", "sensing changes"),
    "step": (RED, "-.", "step"),
}


def program_colours(review: Review) -> dict[str, str]:
    return dict(zip((row["program"] for row in review.result["programs"]), cycle(COLOURS)))


def drawn_panels(tracks: Sequence[Track]) -> tuple[list[str], list[str]]:
    """The panels that fit on a page, those with a state first, and the rest."""
    panels = list(dict.fromkeys(track.panel for track in sorted(tracks, key=lambda own: "state" not in own.values)))
    return sorted(panels[:MOST_PANELS]), panels[MOST_PANELS:]


def timeline(review: Review) -> Figure:
    """Pain, then each panel's power with its thresholds, then the current, over a strip of the programs."""
    record, (first, last) = review.record, review.result["days"]
    panels = drawn_panels(record.tracks)[0]
    ma = np.array([current_ma(setting) for _, setting in record.delivered])
    has_pain, has_current = bool(review.result["n"]), bool(np.isfinite(ma).any())
    heights = [3.0] * (has_pain + len(panels)) + [1.7] * has_current + [0.45] * bool(review.result["programs"])
    figure = new_figure(9.6, 0.6 + sum(heights) / 2)
    rows = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    bin_days = next((days for days in _BIN_DAYS if (last - first) / days <= _MOST_BINS), _BIN_DAYS[-1])
    each = iter(rows)
    if has_pain:
        _pain(next(each), review)
    for panel in panels:
        _power(next(each), review, [track for track in record.tracks if track.panel == panel], bin_days)
    if has_current:
        days = review.axis.days(np.array([time_s for time_s, _ in record.delivered]))
        _band(axes := next(each), days, ma, bin_days, GREEN, None, centre=np.mean)
        axes.set(ylabel="mA", ylim=(-0.08 * (np.nanmax(ma) or 1), None))
    if review.result["programs"]:
        _programs(next(each), review)
    _marks(list(rows), review.result["marks"])
    margin = max(0.01 * (last - first), 1 / 1440)
    rows[-1].set(xlim=(first - margin, last + margin), xlabel="days from the start of the record")
    if review.axis.dated:
        _dates(rows[0], review)
    return figure


def _pain(axes: Axes, review: Review) -> None:
    days, ratings, colours = (
        review.axis.days(review.diary.times_s),
        review.diary.dataset.ratings,
        program_colours(review),
    )
    shades = [colours.get(name, GREY if colours else BLUE) for name in review.blocks.program]
    axes.scatter(days, ratings, s=np.clip(2000 / len(days), 5, 20), c=shades, linewidths=0)
    for number in np.unique(review.blocks.block[review.blocks.counted]):
        own = review.blocks.counted & (review.blocks.block == number)
        axes.hlines(ratings[own].mean(), days[own][0], days[own][-1], color="#1d232a", linewidth=1.2)
    axes.set_ylabel(review.diary.name[:24])


def _power(axes: Axes, review: Review, tracks: Sequence[Track], bin_days: float) -> None:
    """Channels that share a band are pooled."""
    bands = list(dict.fromkeys(track.band for track in tracks))
    for band, colour in zip(bands, cycle(COLOURS)):
        own = [track for track in tracks if track.band == band]
        days = review.axis.days(np.concatenate([track.times_s for track in own]))
        power = np.concatenate([track.values["power"] for track in own])
        name = own[0].name if len(own) == 1 else band
        _band(axes, days, power, bin_days, colour, name[:48], spread=len(bands) <= 3)
    for number, track in enumerate(track for track in tracks if "upper_threshold" in track.values):
        for key in ("lower_threshold", "upper_threshold"):
            values = track.values[key]
            steps = np.flatnonzero(np.r_[True, np.diff(np.nan_to_num(values, nan=-1)) != 0])
            points = np.r_[steps, len(values) - 1]
            label = "thresholds" if (number, key) == (0, "lower_threshold") else None
            style: dict[str, Any] = {"color": "#1d232a", "linewidth": 0.7, "label": label, "where": "post"}
            axes.step(review.axis.days(track.times_s[points]), values[points], **style)
    if tracks[0].unit != "probability" and all(np.nanmedian(track.values["power"]) > 0 for track in tracks):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(
            lambda value, _: f"{value:g}" if _is_narrow(axes) and f"{value:e}"[0] in "25" else ""
        )
    axes.set_ylabel(f"{tracks[0].panel}\n{tracks[0].unit.replace('^2', '²')}")
    axes.legend(ncols=6, loc="lower left", bbox_to_anchor=(0, 0.94), borderaxespad=0, fontsize=8)


def _is_narrow(axes: Axes) -> bool:
    low, high = axes.get_ylim()
    return bool(high < 300 * low)


def _band(
    axes: Axes,
    days: Floats,
    values: Floats,
    bin_days: float,
    colour: str,
    label: str | None,
    spread: bool = True,
    centre: Any = np.median,
) -> None:
    """The centre of each bin of time, within its 10th and 90th percentiles. An empty bin breaks the line."""
    days, values = days[np.isfinite(values)], values[np.isfinite(values)]
    order = np.argsort(days, kind="stable")
    bins, firsts = np.unique(days[order] // bin_days, return_index=True)
    points = []
    for number, rows in enumerate(np.split(order, firsts[1:]) if len(order) else ()):
        if number and bins[number] > bins[number - 1] + 1:
            points.append([np.nan] * 4)
        points.append([days[rows].mean(), centre(values[rows]), *np.quantile(values[rows], [0.1, 0.9])])
    when, middle, low, high = np.reshape(points, (-1, 4)).T
    has_breaks = np.isnan(when).any() or len(when) < 2
    axes.plot(when, middle, ".-" if has_breaks else "-", color=colour, linewidth=1, markersize=4, label=label)
    if spread:
        axes.fill_between(when, low, high, color=colour, alpha=0.18, linewidth=0)


def _programs(axes: Axes, review: Review) -> None:
    edges = np.clip(review.axis.days(np.append(review.schedule.onsets_s, np.inf)), *review.result["days"])
    names = np.array(review.schedule.names)
    for name, colour in program_colours(review).items():
        axes.broken_barh(
            list(zip(edges[:-1][names == name], np.diff(edges)[names == name], strict=True)), (0, 1), color=colour
        )
    axes.set(yticks=[0.5], yticklabels=["program"], ylim=(0, 1))
    axes.spines["left"].set_visible(False)


def _marks(rows: Sequence[Axes], marks: Sequence[Mapping[str, Any]]) -> None:
    handles = {}
    for kind, (colour, style, label) in _MARKS.items():
        for axes in rows if (days := [mark["day"] for mark in marks if mark["kind"] == kind]) else ():
            handles[label] = axes.vlines(
                days, 0, 1, transform=axes.get_xaxis_transform(), colors=colour, linestyles=style, linewidth=0.9
            )
    if handles:
        rows[0].figure.legend(handles.values(), handles, loc="outside lower right", ncols=3, fontsize=8)


def _dates(axes: Axes, review: Review) -> None:
    """Along the top, by the wall clock at the start of the record."""
    start = review.axis.calendar.local(np.array([review.axis.zero_s]))[0].replace(tzinfo=None)
    zero = date2num(start)
    top = axes.secondary_xaxis("top", functions=(lambda days: days + zero, lambda dates: dates - zero))
    top.xaxis.set_major_locator(locator := AutoDateLocator())
    top.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def block_plot(review: Review) -> Figure:
    """Each block's mean rating, by program."""
    programs, colours = review.result["programs"], program_colours(review)
    figure = new_figure(9.6, 0.6 + 0.3 * len(programs))
    axes = figure.subplots()
    for place, row in enumerate(programs):
        axes.plot(row["block_means"], [place] * row["n_blocks"], "o", color=colours[row["program"]], alpha=0.75)
        if row["n_blocks"]:
            axes.vlines(np.mean(row["block_means"]), place - 0.35, place + 0.35, color="#1d232a")
    axes.set_yticks(range(len(programs)), [row["program"][:52] for row in programs])
    axes.set(ylim=(len(programs) - 0.5, -0.5), xlabel="mean rating of each block")
    return figure


def survey_plot(pairs: Sequence[Mapping[str, Any]]) -> Figure:
    """Each side's spectra. The pairs that could drive therapy are in colour."""
    sides = list(dict.fromkeys(pair["side"] for pair in pairs))
    figure = new_figure(9.6, 2.9)
    for axes, side in zip(figure.subplots(1, len(sides), sharey=True, squeeze=False)[0], sides, strict=True):
        colours = cycle(COLOURS)
        for pair in (pair for pair in pairs if pair["side"] == side and pair["hz"]):
            style: dict[str, Any] = {"color": "#c9ced4", "linewidth": 0.6, "zorder": 1}
            if pair["stimulate"]:
                style = {
                    "color": next(colours),
                    "linewidth": 1.2,
                    "label": pair["pair"] + " (artefact)" * bool(pair["artefact"]),
                }
            axes.plot(pair["hz"], pair["magnitude_uv"], **style)
        axes.set(title=f"{side} lead", xlabel="Hz", ylabel="µV")
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    return figure
