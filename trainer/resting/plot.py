"""The spectrum behind a PAF, and the topography of its component."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from trainer.report.page import BLUE, ORANGE, new_figure, picture, plot_style
from trainer.resting.electrodes import position_m
from trainer.resting.ica import Component
from trainer.resting.options import BANDS_HZ
from trainer.resting.paf import Paf

_SHOWN_HZ = (2.0, 30.0)


def spectrum_plot(pafs: Sequence[Paf], file_format: str) -> bytes:
    """One or two recordings, as `png`, `svg` or `pdf`."""
    component = pafs[0].component
    with plot_style():
        figure = new_figure(9.5 if component else 7.0, 4.0)
        if component:
            axes, head = figure.subplots(1, 2, width_ratios=(2, 1))
            _topography(head, component)
        else:
            axes = figure.subplots()
        _spectra(axes, pafs)
        return picture(figure, file_format, dpi=130)


def _spectra(axes: Axes, pafs: Sequence[Paf]) -> None:
    axes.axvspan(*BANDS_HZ[pafs[0].band], color="#eceef1", label=f"{pafs[0].band} Hz")
    names = ["first: ", "second: "] if len(pafs) > 1 else [""]
    for paf, name, colour in zip(pafs, names, (BLUE, ORANGE), strict=False):
        shown = (paf.freqs >= _SHOWN_HZ[0]) & (paf.freqs <= _SHOWN_HZ[1])
        peak = "no alpha peak" if paf.peak.hz is None else f"peak at {paf.peak.hz:.1f} Hz"
        spectrum_db, background_db = 10 * np.log10([paf.spectrum[shown], paf.peak.background[shown]])
        axes.plot(paf.freqs[shown], spectrum_db, color=colour, label=f"{name}PAF {paf.hz:.2f} Hz, {peak}")
        axes.plot(paf.freqs[shown], background_db, "--", color=colour, linewidth=0.8)
        axes.axvline(paf.hz, color=colour, linewidth=0.8)
        if comb_hz := paf.lines.comb_hz:
            heights_db = 10 * np.log10(np.interp(comb_hz, paf.freqs, paf.spectrum))
            axes.plot(comb_hz, heights_db, "x", color=colour, label=f"{name}a device's lines, left out")
    axes.plot([], [], "k--", linewidth=0.8, label="1/f background")
    title = ", ".join(pafs[0].channels_hz)[:70] + " (simulated data)" * any(paf.simulated for paf in pafs)
    axes.set(xlabel="frequency (Hz)", ylabel="power (dB re 1 µV²/Hz)", xlim=_SHOWN_HZ, title=title)
    axes.legend(loc="upper right")


def _topography(axes: Axes, component: Component) -> None:
    """Seen from above with the nose up, each electrode at a radius that grows with its angle from Cz."""
    x, y, z = (np.array([position_m(name) for name in component.topography]) - [0, position_m("T7")[1], 0]).T
    radius, bearing = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    across, along = radius * np.cos(bearing), radius * np.sin(bearing)
    values, size = list(component.topography.values()), min(420, 9000 / len(x))
    axes.scatter(across, along, size, values, cmap="RdBu_r", vmin=-1.3, vmax=1.3, edgecolors="#8a919a", linewidths=0.4)
    for name, *place in zip(component.topography, across, along, strict=True):
        axes.annotate(name, tuple(place), ha="center", va="center", fontsize=7 if len(x) < 33 else 4)
    edge = max(1.25, radius.max() + 0.15)
    axes.add_patch(Circle((0, 0), edge, fill=False, color="#8a919a"))
    axes.plot([-0.1, 0, 0.1], [edge, edge + 0.12, edge], color="#8a919a", linewidth=1)
    axes.set(aspect="equal", title=f"component (match {component.match:.2f})")
    axes.set_axis_off()
