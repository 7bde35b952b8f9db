"""A Percept detector replayed over the whole trend that the patient logged at home, rated or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.channels import find_channel
from firmware_params.implants._home_course import Pace
from firmware_params.implants._setup import sensing_pair
from firmware_params.implants.findings import Operating, Rehearsal, Response
from firmware_params.implants.program import Program
from trainer.data import clock
from trainer.data._period import outside
from trainer.data.logged import HomeRecord
from trainer.data.trends import spikes
from trainer.implant._steps import Step, find_steps
from trainer.implant.channels import side_of
from trainer.implant.response import comparable_currents, response
from trainer.readers.percept.clock import DAY_S, TREND_S
from trainer.readers.percept.logs import BIN_HZ, Log
from trainer.validation._state import Thresholds, replay

FACTORS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0)
MAX_WEEKS = 520

_UNBROKEN_S = 1.5 * TREND_S


@dataclass(frozen=True)
class Trend:
    """One band's points in time order. `hours` are local, and `ma` is NaN where it is unknown or does not compare."""

    times_s: Floats
    hours: Floats
    power: Floats
    ma: Floats
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(
        cls, home: HomeRecord, program: Program, unstated: bool = False, high_pass_hz: float | None = None
    ) -> Self | None:
        """The trend of the program's band and threshold mode, if one was logged within `--since` and `--until`.

        With `unstated`, one of unknown frequency will do. Without `high_pass_hz`, the last filter in use is taken.
        """
        sensing = program.sensing
        name, centre_hz = sensing.channels[0].name, sensing.centre_hz(sensing.bands[0])
        logs = {
            key: log
            for key, log in home.logs.logs.items()
            if key.kind == "trends"
            and find_channel(name, [key.channel]) == 0
            and (abs(key.freqs_hz[0] - centre_hz) <= BIN_HZ / 2 if key.freqs_hz else unstated)
            and key.single_mode == (len(program.detectors[0].thresholds) == 1)
            and high_pass_hz in (None, key.high_pass_hz)
        }
        if not logs:
            return None
        latest = max(logs, key=lambda key: max(logs[key].points))
        return cls._of_logs(home, name, [log for key, log in logs.items() if key.high_pass_hz == latest.high_pass_hz])

    @classmethod
    def _of_logs(cls, home: HomeRecord, channel: str, logs: Sequence[Log]) -> Self | None:
        points = {time: (values[0], log.stimulation[time]) for log in logs for time, values in log.points.items()}
        times, options, side = sorted(points), home.options, side_of(channel)
        times_s, power = clock.to_seconds(times), np.array([points[time][0] for time in times])
        local = clock.local_times(clock.device_times(times, options), options)
        whole = cls(
            times_s,
            clock.to_seconds(local, wall_clock=True) % DAY_S / 3600,
            power,
            comparable_currents([points[time][1] for time in times], side),
            find_steps(home.logs.visits.of_pair(side, sensing_pair(channel)), times_s, power),
        )
        kept = np.setdiff1d(np.arange(len(times)), list(outside(local, options.since, options.until)))
        return whole._at(kept) if len(kept) else None

    def _at(self, points: Ints | Bools) -> Self:
        return type(self)(self.times_s[points], self.hours[points], self.power[points], self.ma[points], self.steps)

    def response(self, program: Program) -> Response:
        rises = program.detectors[0].inputs[0].weight > 0
        label, step_days = program.sensing.label(program.sensing.bands[0]), [x.time_s / DAY_S for x in self.steps]
        return response(label, rises, self.power, self.ma, self.times_s / DAY_S, self.hours, step_days)


def states(output: Floats, thresholds: tuple[int, ...], pace: Pace | None = None) -> Bools:
    """On above the last threshold, off at or below the first, and as before in between. It starts off.

    At a slow pace, it is the current that must be past halfway.
    """
    if pace and pace.lags:
        return pace.on(output, thresholds[0], thresholds[-1])
    return replay(output, _as_policy(thresholds)) > 0


def _as_policy(thresholds: Sequence[Any]) -> Thresholds:
    """A device's whole-number thresholds, which an output must exceed, as the thresholds of a state."""
    return Thresholds(on=thresholds[-1] + 0.5, off=thresholds[0] + 0.5)


def _operating(trend: Trend, sign: int, words: tuple[int, ...], factor: float, pace: Pace) -> Operating:
    """Nothing is known of a break in the log, so it ends a run, and a change across it is no switch in logged time."""
    thresholds = tuple(round(factor * word) for word in words)
    on = states(sign * trend.power, thresholds, pace)
    changes, breaks = on[1:] != on[:-1], np.diff(trend.times_s) > _UNBROKEN_S
    firsts = np.flatnonzero(np.r_[True, changes | breaks])
    lengths_h = np.diff(firsts, append=len(on)) * TREND_S / 3600
    return Operating(
        factor=factor,
        thresholds=tuple(sorted(sign * threshold for threshold in thresholds)),
        duty_cycle=float(on.mean()),
        above_share=float(np.mean(sign * trend.power > thresholds[-1])),
        n_switches=int(np.count_nonzero(changes & ~breaks)),
        longest_on_h=float(lengths_h[on[firsts]].max(initial=0)),
        longest_off_h=float(lengths_h[~on[firsts]].max(initial=0)),
    )


def _shares(on: Bools, groups: Ints, n_groups: int) -> tuple[float | None, ...]:
    counts, n_on = (np.bincount(groups, weights, n_groups).tolist() for weights in (None, on))
    return tuple(part / count if count else None for part, count in zip(n_on, counts, strict=True))


def rehearse_trend(trend: Trend, program: Program, pace: Pace | None = None) -> Rehearsal:
    """Spikes are left in, as the device would react to them. The pace is the program's, unless one is given."""
    detector, pace = program.detectors[0], pace or Pace.of(program)
    sign, days = detector.inputs[0].weight, (trend.times_s - trend.times_s[0]) / DAY_S
    on, weeks = states(sign * trend.power, detector.thresholds, pace), (days // 7).astype(int)
    shown = weeks > weeks[-1] - MAX_WEEKS  # a stray date must not draw thousands
    return Rehearsal(
        n_points=len(on),
        days=round(float(days[-1]), 2),
        spike_share=float(spikes(trend.times_s, trend.power).mean()),
        by_hour=_shares(on, trend.hours.astype(int), 24),
        by_week=_shares(on[shown], weeks[shown] - weeks[shown][0], 1),
        sweep=tuple(_operating(trend, sign, detector.thresholds, factor, pace) for factor in FACTORS),
    )
