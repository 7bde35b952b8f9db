"""A Percept's reports as a record."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from firmware_params.implants._setup import sensing_pair
from trainer._review.record import DAY_S, Mark, Record, Track, against_thresholds
from trainer.data import clock
from trainer.data._programs import stimulation_at
from trainer.data.logged import HomeRecord, log_power
from trainer.data.stimulation import current_ma, leads_on
from trainer.implant._steps import find_steps
from trainer.implant.channels import side_of
from trainer.readers.percept.clock import TREND_S
from trainer.readers.percept.logs import Log, Sensing
from trainer.readers.stimulation import Setting

_UNSTATED = "unstated Hz"


def percept_record(home: HomeRecord) -> Record:
    """The trends, or the snapshots' bands if there are none."""
    logs, shift_s = home.logs, 3600 * home.options.device_shift_h
    trends = [_trend(sensing, log, shift_s) for sensing, log in logs.logs.items() if sensing.kind == "trends"]
    tracks = trends or [track for sensing, log in logs.logs.items() for track in _snapshots(sensing, log, shift_s)]
    tracks.sort(key=lambda track: (track.panel, track.times_s[0]))
    visits_s = clock.to_seconds(logs.visits.local_times).tolist()

    points_s = np.unique([time_s - shift_s for track in trends for time_s in track.times_s])
    onsets_s = [onset_s for onset_s, _ in logs.visits.course.steps if np.isfinite(onset_s)]
    moments_s = np.unique([*points_s, *onsets_s, *(track.times_s[0] - shift_s for track in tracks)])
    settings = dict(zip(moments_s.tolist(), stimulation_at(home, moments_s), strict=True))
    programs: list[tuple[float, Setting]] = [(time_s + shift_s, setting) for time_s, setting in settings.items()]
    if known_s := [*visits_s, *moments_s]:  # the patient may have changed the group since the last report
        programs.append((max(known_s) + shift_s + TREND_S, ()))

    marks = [Mark(time_s, "visit", "Visit") for time_s in visits_s]
    marks += _changes_of_sensing(trends)
    steps = {mark for track in trends for mark in _steps_in_impedance(home, track, shift_s)}
    return Record(
        tracks,
        [(time_s + shift_s, settings[time_s]) for time_s in points_s.tolist()],
        programs,
        [*marks, *steps],
        [time for log in logs.logs.values() for time in log.points] or logs.visits.local_times,
        logs.visits.survey,
        logs.simulated,
    )


def _panel(sensing: Sensing) -> str:
    return f"{side_of(sensing.channel)} lead".strip()


def _trend(sensing: Sensing, log: Log, shift_s: float) -> Track:
    times, side = sorted(log.points), side_of(sensing.channel)
    per_setting = {setting: _of_side(setting, side) for setting in set(log.stimulation.values())}
    ma, lower, upper = np.array([per_setting[log.stimulation[time]] for time in times]).T
    power = np.array([log.points[time][0] for time in times])
    band = f"{sensing.freqs_hz[0]:g} Hz" if sensing.freqs_hz else _UNSTATED
    band += ", single threshold mode" * sensing.single_mode + ", 10 Hz high-pass" * (sensing.high_pass_hz > 1)
    values = against_thresholds(power, upper if sensing.single_mode else lower, upper) | {"current_ma": ma}
    return Track(_panel(sensing), sensing.channel, band, "LSB", clock.to_seconds(times) + shift_s, values)


def _of_side(setting: Setting, side: str) -> tuple[float, ...]:
    """The current, and the lower and upper thresholds."""
    own = [lead.thresholds for lead in leads_on(setting, side) if lead.place == side and lead.thresholds]
    return current_ma(setting, side), *(own[0] if own else (np.nan, np.nan))


def _snapshots(sensing: Sensing, log: Log, shift_s: float) -> Iterator[Track]:
    times = sorted(log.points)
    ma = np.array([current_ma(log.stimulation[time], side_of(sensing.channel)) for time in times])
    for name, level in log_power(sensing, np.array([log.points[time] for time in times])).items():
        band, values = name.removeprefix(f"{sensing.channel}_"), {"power": 10**level, "current_ma": ma}
        yield Track(_panel(sensing), sensing.channel, band, "uV^2", clock.to_seconds(times) + shift_s, values)


def _changes_of_sensing(trends: list[Track]) -> Iterator[Mark]:
    for panel in sorted({track.panel for track in trends}):
        stated = [track for track in trends if track.panel == panel and not track.band.startswith(_UNSTATED)]
        points = sorted((time_s, track.name) for track in stated for time_s in track.times_s)
        for (_, before), (time_s, after) in pairwise(points):
            if after != before:
                yield Mark(float(time_s), "sensing", f"Sensing changes from {before} to {after}")


def _steps_in_impedance(home: HomeRecord, track: Track, shift_s: float) -> Iterator[Mark]:
    tests = home.logs.visits.of_pair(side_of(track.channel), sensing_pair(track.channel))
    times_s = track.times_s - shift_s
    for step in find_steps(tests, times_s, track.values["power"]):
        if times_s[0] < step.time_s <= times_s[-1] + DAY_S:
            power = f", and its power {step.power_ratio:.1f} times" if step.power_ratio else ""
            text = f"The impedance of {track.channel} becomes {step.impedance_ratio:.1f} times what it was{power}"
            yield Mark(step.time_s + shift_s, "step", text)
