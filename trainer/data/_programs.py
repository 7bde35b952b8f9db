"""The stimulation in force at any time of a Percept's record."""

import numpy as np

from edge.arrays import Floats
from trainer.data.logged import HomeRecord
from trainer.readers.percept.clock import TREND_S
from trainer.readers.stimulation import Setting


def stimulation_at(home: HomeRecord, times_s: Floats) -> list[Setting]:
    """The setting at each Unix time; empty if the reports do not tell it.

    The current is a running trend's, since the patient may have changed it. With no trend it is the programmed one.
    `trainer.data.stimulation.label` names a setting's program, and gives an adaptive one a single name.
    """
    logged = {
        time.timestamp(): setting
        for sensing, log in home.logs.logs.items()
        if sensing.kind == "trends"
        for time, setting in log.stimulation.items()
    }
    points_s, steps = sorted(logged), home.logs.visits.course.steps
    points = np.searchsorted(points_s, times_s, side="right") - 1
    programs = np.searchsorted([onset_s for onset_s, _ in steps], times_s, side="right") - 1
    return [
        logged[points_s[point]]
        if point >= 0 and time_s - points_s[point] <= 2 * TREND_S
        else (steps[program][1] if program >= 0 else ())
        for time_s, point, program in zip(times_s, points, programs, strict=True)
    ]
