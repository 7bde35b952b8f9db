"""The gate: bounds, learned in training, on what a frame and a window of this patient's signal look like.

Every measure is a log10, belongs to one channel, and takes one pass over the samples or comes from the band
powers, so firmware can compute it too. With `step[i] = x[i + lag] - x[i]`, which spans a heartbeat's edge:

    span       (max x - min x)^2          movement, blinks, stimulation
    activity   mean of step^2             gain, muscle
    slope      (max step - min step)^2    spikes, pops
    spikiness  slope over activity        ECG, whatever the gain
    level      mean of the bands          gain
    tilt       highest band less level    broadband noise, whatever the gain
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from edge.arrays import Bools, Floats
from edge.features._bandpower import POWER_FLOOR_UV2
from edge.features._front_end import FrontEnd
from edge.schema import Record

ARTEFACT = "artefact"
UNFAMILIAR = "unfamiliar"

FRAME_MEASURES = ("spikiness", "slope", "activity", "span")
"""They follow a channel's band powers."""
WINDOW_MEASURES = ("spikiness", "level", "tilt")
"""They follow a channel's band powers. All are means over the window's clean frames."""
N_WIDEBAND = 3
"""The last of `FRAME_MEASURES` see stimulation outside the bands, so they are not judged while it is expected."""
UNBOUNDED = 15.0
LAG_S = 0.016

_UNITS = {-12: "volts", -6: "millivolts", 6: "nanovolts"}  # by what they add to a log10 power in uV^2
_UNIT_TOLERANCE = 1.5
_LEAST_GAIN_SHIFT = 0.6  # twice the amplitude


class MeasureColumns(NamedTuple):
    """A stream holds each channel's bands, FRAME_MEASURES, level and tilt in one row. These index it."""

    width: int
    bands: slice
    of_frame: slice
    of_window: list[int]

    @classmethod
    def of(cls, front_end: FrontEnd) -> Self:
        n_bands = len(front_end.bands)
        names = (*FRAME_MEASURES, "level", "tilt")
        of_window = [*range(n_bands), *(n_bands + names.index(name) for name in WINDOW_MEASURES)]
        return cls(n_bands + len(names), slice(n_bands), slice(n_bands + len(FRAME_MEASURES)), of_window)


class ChannelBounds(Record):
    """A measure passes from its `low` to its `high`, both included. `span` is the usual value of that measure."""

    channel: str
    frame_low: tuple[float, ...]
    frame_high: tuple[float, ...]
    window_low: tuple[float, ...]
    window_high: tuple[float, ...]
    span: float

    @model_validator(mode="after")
    def _paired(self) -> Self:
        for lows, highs in ((self.frame_low, self.frame_high), (self.window_low, self.window_high)):
            if len(lows) != len(highs) or any(low > high for low, high in zip(lows, highs, strict=True)):
                raise ValueError("each low bound needs a high one, at or above it")
        return self


class Gate(Record):
    """A frame out of bounds is `artefact`, and is left out of its windows. A window out of bounds is `unfamiliar`.

    A channel that is not listed is not judged.
    """

    channels: tuple[ChannelBounds, ...]

    def only(self, channels: Sequence[str]) -> "Gate":
        return Gate(channels=tuple(bounds for bounds in self.channels if bounds.channel in channels))

    def check_fits(self, front_end: FrontEnd | None) -> None:
        """For a manifest's validator: raises ValueError."""
        if front_end is None or not front_end.by_frame:
            raise ValueError("a gate needs the deployed front end")
        wanted = (len(front_end.bands) + len(FRAME_MEASURES), len(front_end.bands) + len(WINDOW_MEASURES))
        for bounds in self.channels:
            if bounds.channel not in front_end.channels or (len(bounds.frame_low), len(bounds.window_low)) != wanted:
                raise ValueError("the gate's channels and measures are not the front end's")

    def frame_bounds(self, front_end: FrontEnd, stimulating: bool = False) -> Floats:
        """Low and high: (2, the front end's channels, measures)."""
        bounds = self._table(front_end, len(FRAME_MEASURES), [(b.frame_low, b.frame_high) for b in self.channels])
        if stimulating:
            bounds[1, :, -N_WIDEBAND:] = np.inf
        return bounds

    def window_bounds(self, front_end: FrontEnd) -> Floats:
        """Low and high: (2, the front end's channels, measures)."""
        return self._table(front_end, len(WINDOW_MEASURES), [(b.window_low, b.window_high) for b in self.channels])

    def _table(self, front_end: FrontEnd, n_extra: int, pairs: Sequence[Sequence[Sequence[float]]]) -> Floats:
        table = np.full((2, len(front_end.channels), len(front_end.bands) + n_extra), np.inf)
        table[0] = -np.inf
        for bounds, pair in zip(self.channels, pairs, strict=True):
            table[:, front_end.channels.index(bounds.channel)] = pair
        return table

    def scale_hint(self, channel: str, span_uv: float) -> str | None:
        """What a frame's peak-to-peak range suggests if it is far larger or smaller than in training."""
        usual = next((bounds.span for bounds in self.channels if bounds.channel == channel), None)
        if usual is None or not 0 < span_uv < math.inf:
            return None
        shift = 2 * math.log10(span_uv) - usual
        if abs(shift) < _LEAST_GAIN_SHIFT:
            return None
        size = f"{channel} is about {float(f'{10 ** (shift / 2):.1g}'):g} times its size in training"
        unit = next((name for at, name in _UNITS.items() if abs(shift - at) < _UNIT_TOLERANCE), None)
        if unit:
            return f"{size}: the signal may be in {unit}, not microvolts"
        return f"{size}: if this lasts, check the gain and the lead"


def lag_samples(front_end: FrontEnd) -> int:
    return max(1, round(LAG_S * front_end.sfreq))


def frame_measures(frames_uv: Floats, log_power: Floats, front_end: FrontEnd) -> Floats:
    """Frames (..., samples) and their log10 band power (..., bands), to (..., bands + FRAME_MEASURES)."""
    lag = lag_samples(front_end)
    steps = frames_uv[..., lag:] - frames_uv[..., :-lag]
    mean_square = np.einsum("...i,...i->...", steps, steps) / steps.shape[-1]
    powers_uv2 = np.array([np.ptp(steps, axis=-1) ** 2, mean_square, np.ptp(frames_uv, axis=-1) ** 2])
    slope, activity, span = np.log10(powers_uv2 + POWER_FLOOR_UV2)
    return np.concatenate([log_power, np.stack([slope - activity, slope, activity, span], axis=-1)], axis=-1)


def top_band(front_end: FrontEnd) -> int:
    """The index of the band with the highest centre."""
    return int(np.argmax([band.low_hz + band.high_hz for band in front_end.bands]))


def level_and_tilt(front_end: FrontEnd) -> Floats:
    """Their weights on a channel's log band powers: (bands, 2). A lone band has a tilt of 0."""
    weights = np.tile([1.0, -1.0], (len(front_end.bands), 1)) / len(front_end.bands)
    weights[top_band(front_end), 1] += 1
    return weights


def window_measures(means: Floats, front_end: FrontEnd) -> Floats:
    """The mean of clean frames' measures (..., bands + FRAME_MEASURES), to (..., bands + WINDOW_MEASURES)."""
    n_bands = len(front_end.bands)
    return np.concatenate([means[..., : n_bands + 1], means[..., :n_bands] @ level_and_tilt(front_end)], axis=-1)


def outside(measures: Floats, bounds: Floats) -> Bools:
    """Which channels of (..., channels, measures) break a bound. A NaN breaks none."""
    return np.asarray(((measures < bounds[0]) | (measures > bounds[1])).any(axis=-1))
