"""Traces and spectra of what `inspect` found."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import periodogram

from edge.errors import InputError
from trainer.data.overview import Overview
from trainer.readers import ReadOptions
from trainer.readers._stored import Stored
from trainer.readers.formats import _whole_or_stored
from trainer.readers.percept.logs import logs_of
from trainer.readers.percept.report import Report
from trainer.recording import Recording
from trainer.report.page import GREY, new_figure, picture, plot_style

MOST_RECORDINGS = 4
MOST_CHANNELS = 8

_TRACE_POINTS = 1500
_MOST_FRAMES = 600


def _traces(axes: Axes, recording: Recording) -> None:
    """The range of each short stretch, so that no spike is lost between points. Gaps stay empty."""
    signal_uv = recording.on_time_axis()
    step = max(1, signal_uv.shape[1] // _TRACE_POINTS)
    blocks = signal_uv[:, : signal_uv.shape[1] // step * step].reshape(len(signal_uv), -1, step)
    ranges_uv = np.stack([blocks.min(axis=2), blocks.max(axis=2)], axis=2).reshape(len(signal_uv), -1)
    ranges_uv -= np.nanmedian(ranges_uv, axis=1, keepdims=True)
    spacing_uv = 3 * np.nan_to_num(np.nanmedian(np.nanpercentile(np.abs(ranges_uv), 98, axis=1))) or 1.0
    times_s = np.arange(ranges_uv.shape[1]) * step / 2 / recording.sfreq
    for row, trace in enumerate(ranges_uv):
        axes.plot(times_s, trace / spacing_uv - row, linewidth=0.5)
    onsets_s = [event.onset_s for event in recording.events]
    axes.plot(onsets_s, np.full(len(onsets_s), 0.85), "|", color=GREY, markersize=5)
    axes.set_yticks(-np.arange(len(ranges_uv)), [name[:24] for name in recording.channels])
    axes.set(ylim=(-len(ranges_uv), 1), xlabel=f"seconds; rows are {spacing_uv:.3g} µV apart")


def _spectra(axes: Axes, recording: Recording) -> None:
    """The mean over frames of up to a second that lie between gaps."""
    stretches = np.split(recording.data_uv, [gap.index for gap in recording.gaps], axis=1)
    length = min(round(recording.sfreq), max(each.shape[1] for each in stretches))
    frames = [each[:, at : at + length] for each in stretches for at in range(0, each.shape[1] - length + 1, length)]
    freqs_hz, power = periodogram(np.array(frames[:: 1 + len(frames) // _MOST_FRAMES]), recording.sfreq, "hann")
    mean = np.nanmean(power, axis=0)[:, 1:-1]
    axes.plot(freqs_hz[1:-1], 10 * np.log10(np.where(mean > 1e-12, mean, np.nan)).T, linewidth=0.8)
    axes.set(xlabel="Hz", ylabel="dB of 1 µV²/Hz")


def _logs(trend_axes: Axes, snapshot_axes: Axes, report: Report) -> None:
    logs = logs_of(report)
    first = min(time for log in logs.values() for time in log.points)
    for sensing, log in logs.items():
        times = sorted(log.points)
        values = np.array([log.points[time] for time in times])
        if sensing.kind == "trends":
            days = [(time - first).total_seconds() / 86_400 for time in times]
            label = " ".join([sensing.channel[:24], *(f"{hz:g} Hz" for hz in sensing.freqs_hz)])
            trend_axes.plot(days, values[:, 0], ".", markersize=2, label=label)
        else:
            label = f"{sensing.channel[:24]}, mean of {len(times)}"
            snapshot_axes.plot(sensing.freqs_hz, np.nanmean(values, axis=0), linewidth=0.8, label=label)
    trend_axes.set(xlabel="days", ylabel="trend, in the device's units")
    snapshot_axes.set(xlabel="Hz", ylabel="snapshots, µV")
    for axes in (trend_axes, snapshot_axes):
        axes.margins(y=0.25)
        axes.set_ylim(bottom=0)
        axes.legend(fontsize=7, markerscale=4, loc="upper right")


def overview_plot(overview: Overview, options: ReadOptions, file_type: str) -> bytes:
    """A row for each of the first recordings, and one for the first report's snapshots and trends."""
    shown, logged = overview.recordings[:MOST_RECORDINGS], overview.logs[:1]
    if not shown and not logged:
        raise InputError("--plot draws recordings, snapshots and trends, and there are none here. Leave it out.")
    # Flat and empty channels are drawn as nothing, without the libraries' complaints.
    with plot_style(), warnings.catch_warnings(action="ignore"):
        figure = new_figure(11, 2.8 * (len(shown) + len(logged)))
        rows = figure.subplots(len(shown) + len(logged), 2, squeeze=False, width_ratios=(2, 1))
        for number, ((left, right), entry) in enumerate(zip(rows, shown + logged, strict=True), 1):
            # A file's name may name the patient, so rows go by their number in the listing.
            title = f"Recording {number}" if number <= len(shown) else "Logged by the implant"
            if number <= len(shown):
                held = _whole_or_stored(overview.paths[entry["file"]], options)
                recording = held.opening() if isinstance(held, Stored) else held[entry["number"] - 1]
                recording = recording.pick(recording.brain_channels or recording.channels)
                if len(recording.channels) > MOST_CHANNELS:
                    title += f", first {MOST_CHANNELS} of {len(recording.channels)} channels"
                recording = recording.pick(recording.channels[:MOST_CHANNELS])
                _traces(left, recording)
                _spectra(right, recording)
            else:
                _logs(left, right, Report.load(overview.paths[entry["file"]]))
            left.set_title(title + " (simulated)" * entry["simulated"], loc="left")
        return picture(figure, file_type)
