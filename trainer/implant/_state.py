"""The state of an implant's detector on held-out reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.arrays import Bools, Ints
from firmware_params.implants._home_course import HomeCourse
from firmware_params.implants.program import Detector
from trainer.implant._hold_zone import RatedTrend
from trainer.implant.fit import Fit
from trainer.implant.home import Trend, _as_policy
from trainer.validation._state import clip_states, state_figures
from trainer.validation._units import Units

_HELD_OUT = "Held out: the band and thresholds were fitted without each of {folds}, "
_REPLAYED = _HELD_OUT + "and replayed over the home record."
_SEPARATE = _HELD_OUT + "and each {row} is one update that lasts through the onset."
_HOLDING = " A {row} in the hold zone counts as on as often as the others are, whatever its pain."
_VETOED = " Under the veto the state is off."
_CAUSE = "Held-out power almost never crosses its thresholds. Look for a drift or a step in gain, and train --since it."


def held_out_figures(
    tested: Sequence[Ints], fits: Sequence[Fit], classes: Bools, vetoed: Bools | None, units: Units | None = None
) -> dict[str, Any]:
    """The figures of the state, from each block's rows and the fit that never saw them."""
    states, refused = np.full(classes.shape[1], np.nan), np.zeros(classes.shape[1], bool)
    at_home, method = [], _SEPARATE
    for rows, fit in zip(tested, fits, strict=True):
        detector = fit.program.detectors[0]
        refused[rows] = ~fit.in_range[rows]
        if fit.record:
            on = fit.record.states(detector.inputs[0].weight, detector.thresholds)
            states[rows], method = on[fit.record.points[rows]], _REPLAYED
            at_home.append(on[np.isin(fit.record.nearest_report, rows)])
        else:
            states[rows] = clip_states(fit.output.astype(float), _as_policy(detector.thresholds))[rows]
            method = _SEPARATE + _HOLDING * (len(detector.thresholds) == 2)
    if vetoed is not None:
        states, method = states * ~vetoed, method + _VETOED
    folds, row = "ten blocks of reports", "report"
    if units and units.design != "reports":
        folds, row = f"{len(tested)} folds of whole {units.design}", "clip"
    method = method.format(folds=folds, row=row)
    figures = state_figures(states, classes, refused, method, _CAUSE, units.held_out if units else None)
    if at_home:  # the day and the night, and not only the hours of the diary
        figures["state_time_on"] = float(np.concatenate(at_home).mean())
    return figures


def home_course(trend: Trend, detector: Detector, record: RatedTrend | None, classes: Bools) -> HomeCourse:
    """`record` places the reports, if they were paired with this trend."""
    output = detector.inputs[0].weight * trend.power
    levels = (output > detector.thresholds[0]).astype(int) + (output > detector.thresholds[-1])
    course = "".join(map(str, levels))
    if record is None:
        return HomeCourse(course, low=[], high=[])
    return HomeCourse(course, low=record.points[classes[0]].tolist(), high=record.points[classes[1]].tolist())
