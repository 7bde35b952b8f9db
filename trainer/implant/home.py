"""A Percept detector replayed over the whole trend that the patient logged at home, rated or not."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.channels import find_channel
from firmware_params.implants.findings import Operating, Rehearsal, Response
from firmware_params.implants.program import Program
from trainer.data import clock
from trainer.data.logged import HomeRecord
from trainer.data.trends import spikes
from trainer.implant.channels import side_of
from trainer.implant.response import comparable_currents, response
from trainer.readers.percept.clock import DAY_S, TREND_S
from trainer.readers.percept.logs import BIN_HZ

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

    @classmethod
    def of(cls, home: HomeRecord, program: Program, unstated: bool = False) -> Self | None:
        """The trend of the program's band, if one was logged. With `unstated`, one of unknown frequency will do."""
        sensing = program.sensing
        name, centre_hz = sensing.channels[0].name, sensing.centre_hz(sensing.bands[0])
        logs = [
            log
            for key, log in home.logs.logs.items()
            if key.kind == "trends"
            and find_channel(name, [key.channel]) == 0
            and (abs(key.freqs_hz[0] - centre_hz) <= BIN_HZ / 2 if key.freqs_hz else unstated)
        ]
        if not logs or not np.isclose(sensing.bin_hz, BIN_HZ):  # trends are on the scale of dual threshold mode
            return None
        points = {time: (values[0], log.stimulation[time]) for log in logs for time, values in log.points.items()}
        times = sorted(points)
        local = clock.local_times(clock.device_times(times, home.options), home.options)
        return cls(
            clock.to_seconds(times),
            clock.to_seconds(local, wall_clock=True) % DAY_S / 3600,
            np.array([points[time][0] for time in times]),
            comparable_currents([points[time][1] for time in times], side_of(name)),
        )

    def response(self, program: Program) -> Response:
        rises = program.detectors[0].inputs[0].weight > 0
        return response(program.sensing.label(program.sensing.bands[0]), rises, self.power, self.ma)


def states(output: Floats, thresholds: tuple[int, ...]) -> Bools:
    """On above the last threshold, off at or below the first, and as before in between. It starts off."""
    above, decided = output > thresholds[-1], (output > thresholds[-1]) | (output <= thresholds[0])
    last = np.maximum.accumulate(np.where(decided, np.arange(len(output)), -1))
    return np.asarray(above[last] & (last >= 0))


def _operating(trend: Trend, sign: int, words: tuple[int, ...], factor: float) -> Operating:
    """Nothing is known of a break in the log, so it ends a run, and a change across it is no switch in logged time."""
    thresholds = tuple(round(factor * word) for word in words)
    on = states(sign * trend.power, thresholds)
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


def rehearse_trend(trend: Trend, program: Program) -> Rehearsal:
    """Spikes are left in, as the device would react to them."""
    detector = program.detectors[0]
    sign, days = detector.inputs[0].weight, (trend.times_s - trend.times_s[0]) / DAY_S
    on, weeks = states(sign * trend.power, detector.thresholds), (days // 7).astype(int)
    shown = weeks > weeks[-1] - MAX_WEEKS  # a stray date must not draw thousands
    return Rehearsal(
        n_points=len(on),
        days=round(float(days[-1]), 2),
        spike_share=float(spikes(trend.times_s, trend.power).mean()),
        by_hour=_shares(on, trend.hours.astype(int), 24),
        by_week=_shares(on[shown], weeks[shown] - weeks[shown][0], 1),
        sweep=tuple(_operating(trend, sign, detector.thresholds, factor) for factor in FACTORS),
    )
