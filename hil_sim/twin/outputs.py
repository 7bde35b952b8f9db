"""The twin beside the device, as a picture and as a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import EngFormatter

from edge.arrays import Floats
from hil_sim.twin.series import Replayed, Series
from trainer.report.page import BLUE, GREY, ORANGE, new_figure, picture, plot_style
from trainer.report.tidy import tidy_csv

MAX_PANELS = 16
_MOST_POINTS = 4000  # of one line


@dataclass(frozen=True)
class _Quantity:
    name: str
    values: Floats
    is_power: bool = False
    thresholds: Sequence[float] = ()


def _quantities(part: Replayed, series: Series) -> Iterator[_Quantity]:
    sensing = part.program.sensing
    for band, power in zip(sensing.bands, series.power.T, strict=True):
        yield _Quantity(sensing.label(band), power, is_power=True)
    for index, detector in enumerate(part.program.detectors):
        if detector.inputs:
            yield _Quantity(f"detector {index} output", series.output[:, index], thresholds=detector.thresholds)
    if part.program.detectors:
        yield _Quantity("state", series.state)
    if part.program.therapy:
        yield _Quantity("amplitude (mA)", series.amplitude_ma)


def _sides(part: Replayed) -> list[tuple[str, Series]]:
    return [(side, series) for side, series in (("device", part.device), ("twin", part.twin)) if series]


def as_csv(parts: Sequence[Replayed], simulated: bool) -> str:
    """One row for each FFT. A value that is unknown is blank."""

    def rows(part: Replayed) -> Iterator[dict[str, object]]:
        columns = {"t": part.t.round(4)}
        for side, series in _sides(part):
            columns |= {f"{side} {each.name}": each.values for each in _quantities(part, series)}
            columns[f"{side} over range"] = series.over_range
        for values in np.column_stack(list(columns.values())).tolist():
            cells = (int(value) if value.is_integer() else value for value in values)
            yield dict(zip(columns, cells, strict=True)) | ({"simulated": "true"} if simulated else {})

    return tidy_csv(row for part in parts for row in rows(part))


def _thinned(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A long line as its lowest and highest value in each short span, so that no peak or switch is lost."""
    if len(t) <= _MOST_POINTS:
        return t, values
    starts = np.linspace(0, len(t), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return t[starts].repeat(2), extremes.ravel()


def as_picture(parts: Sequence[Replayed], simulated: bool, file_type: str) -> bytes:
    """One panel for each band, detector, the state and the amplitude."""
    quantities = [each for part in parts for each in _quantities(part, part.twin)]
    names = list(dict.fromkeys(each.name for each in sorted(quantities, key=lambda each: not each.is_power)))
    names = names[-MAX_PANELS:] or ["no band is enabled"]
    with plot_style():
        figure = new_figure(10, 0.9 + 1.45 * len(names))
        panels = dict(zip(names, figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], strict=True))
        lines = {}
        for part in parts:
            for side, series in _sides(part):
                colour, width = (ORANGE, 2.6) if side == "device" else (BLUE, 0.9)
                for each in (each for each in _quantities(part, series) if each.name in panels):
                    axes = panels[each.name]
                    # The device may report only at each update, so its points are joined.
                    shown = ~np.isnan(each.values) | (side == "twin" or each.is_power)
                    t, values = _thinned(part.t[shown], each.values[shown])
                    (lines[side],) = axes.step(t, values, where="post", color=colour, linewidth=width)
                    if np.isfinite(values).sum() == 1:  # as in one clip, whose only update ends it
                        axes.plot(t, values, "o", color=colour, markersize=3 + width)
                    if each.is_power:
                        axes.set_yscale("symlog", linthresh=10)
                        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
                    if each.thresholds and len(t):
                        lines["threshold"] = axes.hlines(each.thresholds, t[0], t[-1], GREY, "dashed", linewidth=0.8)
        for name, axes in panels.items():
            axes.set_title(name, loc="left", fontsize=9)
        if "state" in panels:
            panels["state"].yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        panels[names[-1]].set_xlabel("seconds" + " of simulated signal" * simulated)
        figure.legend(lines.values(), lines, loc="outside upper right", ncols=3)
        return picture(figure, file_type)
