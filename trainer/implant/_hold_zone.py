"""Choosing a detector's thresholds by the state that they give.

Every candidate is a pair of percentiles of the training output, so spikes cannot widen the hold zone. Each pair is
replayed, on the home record if there is one, and judged by the state at the training reports.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from edge.arrays import Bools, Floats, Ints
from firmware_params.implants._home_course import Pace
from trainer.data._nearest import nearest
from trainer.implant.home import Trend, _as_policy, states
from trainer.implant.options import DeviceOptions
from trainer.validation._state import clip_states

HOLD_PERCENTS = (6, 10, 16, 24)  # of the time. A narrower zone would not stop the chatter of a 30 s average

_CENTRES = np.arange(1, 100)
_SMOOTHING_PERCENT = 4  # balanced accuracy is flat near its peak, where the raw maximum is mostly noise
_DUTY_TOLERANCE = 0.005


@dataclass(frozen=True)
class RatedTrend:
    """A band's home record, the point that each report was paired with, and the pace at which it is replayed."""

    trend: Trend
    points: Ints
    pace: Pace = field(default_factory=Pace)

    @cached_property
    def nearest_report(self) -> Ints:
        """For each point. A point is held out with that report."""
        order = np.argsort(self.points, kind="stable")
        reports_s = self.trend.times_s[self.points[order]]
        return order[nearest(reports_s, self.trend.times_s)]

    def states(self, sign: int, thresholds: tuple[int, ...]) -> Bools:
        return states(sign * self.trend.power, thresholds, self.pace)


def choose_pair(
    output: Floats,
    classes: Bools,
    train: Bools,
    options: DeviceOptions,
    widths: tuple[int, ...] | float = HOLD_PERCENTS,
    record: RatedTrend | None = None,
) -> tuple[int, int]:
    """The lower and the upper threshold, by the options' rule.

    output: the detector's, at each point of `record` or, without one, at each report.
    classes: low and high pain among the training reports.
    widths: the hold zones to try, in percent of the time; or else its one width, on the output's scale.
    """
    own = train if record is None else train[record.nearest_report]
    levels = np.floor(np.percentile(output[own], np.arange(101))).astype(np.int64)
    lower, upper = _candidates(levels, widths)
    on: Floats | Bools
    if record is None:
        on = clip_states(output[train], _as_policy([levels[lower, None], levels[upper, None]]))
        time_on = on.mean(axis=-1)
    elif record.pace.lags:
        course = np.stack([record.pace.on(output, levels[x], levels[y]).T for x, y in zip(lower, upper, strict=True)])
        on, time_on = course[..., record.points[train]], course[..., own].mean(axis=-1)
    else:
        above, below = _latest(output > levels[:, None]), _latest(output <= levels[:, None])
        on = above[:, record.points[train]][upper] > below[:, record.points[train]][lower]
        if options.duty_cycle is not None:  # slow, so only on demand
            time_on = np.array(
                [(above[x][:, own] > below[y][:, own]).mean(axis=-1) for x, y in zip(upper, lower, strict=True)]
            )
    on_in_low, sensitivity = (on[..., members].mean(axis=-1) for members in classes)
    merit = sensitivity - on_in_low
    if options.target_sensitivity is not None:
        merit = np.where(sensitivity >= min(options.target_sensitivity - 1e-12, sensitivity.max()), -on_in_low, -np.inf)
    elif options.duty_cycle is not None:
        miss = np.abs(time_on - options.duty_cycle)
        merit = np.where(miss <= max(miss.min(), _DUTY_TOLERANCE), merit, -np.inf)
    else:
        merit = gaussian_filter1d(merit, _SMOOTHING_PERCENT, mode="nearest")
    best = np.unravel_index(np.argmax(merit), merit.shape)
    return int(levels[lower[best]]), int(levels[upper[best]])


def _candidates(levels: Ints, widths: tuple[int, ...] | float) -> tuple[Ints, Ints]:
    """The percentiles of the lower and the upper thresholds, each (widths, centres). Zones narrow at the extremes."""
    if not isinstance(widths, tuple):
        lower = np.searchsorted(levels, levels[_CENTRES] - widths).clip(_CENTRES - HOLD_PERCENTS[-1], _CENTRES)
        return lower[None], _CENTRES[None]
    halves = np.minimum(np.array(widths)[:, None], np.minimum(_CENTRES, 100 - _CENTRES)) // 2
    return _CENTRES - halves, _CENTRES + halves


def _latest(events: Bools) -> Ints:
    """For each series, the number of its last event so far, from 1. The state is on if it last went above."""
    return np.maximum.accumulate(events * np.arange(1, events.shape[1] + 1, dtype=np.int32), axis=1)
