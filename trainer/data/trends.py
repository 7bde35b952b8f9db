"""A Percept's trend, averaged over a span around each report."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.data.dataset import Logged
from trainer.readers.percept.clock import TREND_S

POINT_MINUTES = TREND_S / 60
SPIKE_RATIO = 5  # the device's spikes are ten or a hundred times their level
_LEVEL_REACH_S = 1800


@dataclass(frozen=True)
class Averaged(Logged):
    """The span is part of the name, so that a model is always given the span that it was trained on."""

    minutes: float = POINT_MINUTES

    @property
    def name(self) -> str:
        return super().name.removesuffix("_LSB") + f"_{self.minutes:g}min_LSB"


def minutes_in(names: Sequence[str]) -> float:
    """The span that these columns' names state."""
    found = (re.search(r"_(\d+(?:\.\d+)?)min_(?:LSB|log_power)$", name) for name in names)
    return next((float(match[1]) for match in found if match), POINT_MINUTES)


def _within(times_s: Floats, first_s: Floats, stop_s: Floats) -> list[slice]:
    # Points are ten minutes apart only to within a few seconds, so the edges keep away from them.
    firsts, stops = (np.searchsorted(times_s, edge - TREND_S / 10).tolist() for edge in (first_s, stop_s))
    return list(map(slice, firsts, stops))


def spans(times_s: Floats, centres: Ints, minutes: float, apart: bool) -> list[slice]:
    """The points within the span around each of these ascending positions. With `apart`, none serves two spans."""
    centres_s = times_s[centres]
    first_s, stop_s = centres_s - 30 * minutes, centres_s + 30 * minutes
    if apart:
        halfway_s = (centres_s[:-1] + centres_s[1:]) / 2
        first_s[1:], stop_s[:-1] = np.maximum(first_s[1:], halfway_s), np.minimum(stop_s[:-1], halfway_s)
    found = zip(_within(times_s, first_s, stop_s), centres.tolist(), strict=True)
    return [slice(min(span.start, centre), max(span.stop, centre + 1)) for span, centre in found]


def spikes(times_s: Floats, power: Floats) -> Bools:
    """Points far above the median of the hour around them."""
    hours = _within(times_s, times_s - _LEVEL_REACH_S, times_s + _LEVEL_REACH_S + TREND_S)
    values = power.tolist()
    levels = np.array([sorted(values[hour])[(hour.stop - hour.start - 1) // 2] for hour in hours])
    return power > SPIKE_RATIO * np.maximum(levels, 1)


def robust_means(times_s: Floats, power: Floats, found: Sequence[slice]) -> Floats:
    """Each span's mean without spikes, be they single or a burst that stands out from the span's median."""
    calm, means = ~spikes(times_s, power), []
    for span in found:
        values = power[span][calm[span]] if calm[span].any() else power[span].min(keepdims=True)
        means.append(values[values <= SPIKE_RATIO * max(np.median(values), 1)].mean())
    return np.array(means)
