"""The state that a device acts on: its thresholds, its replay, and its figures on held-out rows.

Scores may be in any unit, with thresholds in the same one. A NaN score is a refused decision, which gives state 0.
`classes` is (2, rows): membership of low and of high pain. A row may be in neither.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from edge.arrays import Bools, Floats, Ints
from trainer.validation._intervals import share_interval
from trainer.validation._units import means, numbered
from trainer.validation.metrics import auc
from trainer.validation.splits import Folds

STUCK_SHARE = 0.02  # a state that is on, or off, for less of both classes than this does not switch
_EVIDENCE_Z = 1.645
_HOLD_SD = 0.2  # half the hold zone, in standard deviations within a class
_MOST_HOLD_SHARE = 0.25  # of the distance between the classes, so that both lie well outside the zone
_MOSTLY = 0.5


class Thresholds(NamedTuple):
    """State 1 begins at or above `on`, and ends below `off`. Between them is the hold zone. Numbers, or one a row."""

    on: Any
    off: Any


def ranks_well(scores: Floats, classes: Bools) -> bool:
    """Whether held-out scores are evidence enough to set thresholds by: a one-sided Mann-Whitney test at 5%.

    It takes rows as independent, so it is far more lenient than the verdict, and is no claim of a link.
    """
    low, high = classes & ~np.isnan(scores)
    n_low, n_high = low.sum(), high.sum()
    if not (n_low and n_high):
        return False
    error = np.sqrt((n_low + n_high + 1) / (12 * n_low * n_high))
    return bool(auc(scores[low | high], high[low | high]) - 0.5 >= _EVIDENCE_Z * error)


def choose_thresholds(scores: Floats, classes: Bools) -> Thresholds | None:
    """A narrow hold zone midway between the classes' median held-out scores. None if a class has no score.

    Medians vary far less between samples than the cut with the best accuracy does, and ignore spikes.
    """
    low, high = (scores[rows] for rows in classes & ~np.isnan(scores))
    if not (len(low) and len(high)):
        return None
    low_median, high_median = np.median(low), np.median(high)
    residuals = np.append(low - low_median, high - high_median)
    sd = np.median(np.abs(residuals - np.median(residuals))) / ndtri(0.75)  # the MAD, scaled to a normal SD
    centre = (low_median + high_median) / 2
    half_width = min(_HOLD_SD * sd, _MOST_HOLD_SHARE * abs(high_median - low_median))
    return Thresholds(float(centre + half_width), float(centre - half_width))


def cross_fitted_thresholds(scores: Floats, classes: Bools, folds: Folds) -> Thresholds:
    """For each row, thresholds chosen among the rows that its fold may learn from, so never by the row itself.

    `scores` has one held-out score a row. A row with no fold, or no choice, gets NaN, which leaves its state off.
    """
    chosen = np.full((2, len(scores)), np.nan)
    for positions, rows in folds.blocks():
        if thresholds := choose_thresholds(scores[rows], classes[:, rows]):
            chosen[:, folds.test[positions]] = np.array(thresholds)[:, None]
    return Thresholds(*chosen)


def replay(scores: Floats, thresholds: Thresholds, onset: int = 1, termination: int = 1, initial: int = 0) -> Floats:
    """The state after each of a stream's decisions, from the `initial` one, as the runtime's policy gives it."""
    begins = _run_lengths(scores >= thresholds.on) >= onset
    ends = (_run_lengths(scores < thresholds.off) >= termination) | np.isnan(scores)
    return 1.0 * (_latest(begins) + initial > _latest(ends))


def _latest(events: Bools) -> Floats:
    """The position of the last event so far; -1 before the first."""
    return np.maximum.accumulate(np.where(events, np.arange(len(events)), -1.0))


def _run_lengths(flags: Bools) -> Floats:
    return np.arange(len(flags)) - _latest(~flags)


def clip_states(scores: Floats, thresholds: Thresholds) -> Floats:
    """The chance of state 1 at each of some clips that lie too far apart to replay.

    A clip in the hold zone keeps a state that nobody saw. It counts as on as often as the clips outside the zone
    are, whatever its own class, so the zone earns no credit. Clips lie along the last axis.
    """
    on, off = scores >= thresholds.on, scores < thresholds.off
    held = (scores < thresholds.on) & (scores >= thresholds.off)
    return np.where(held, on.sum(axis=-1, keepdims=True) / np.maximum((on | off).sum(axis=-1, keepdims=True), 1), on)


def state_figures(
    states: Floats,
    classes: Bools,
    refused: Bools | None = None,
    method: str = "",
    cause: str | None = None,
    units: Ints | None = None,
) -> dict[str, Any]:
    """The figures of held-out `states`, each 0, 1 or a chance between. A NaN state is a row that was not tested.

    method: how the states were found, in a sentence for the report.
    cause: why the state is stuck and what to do, if the caller knows better than the general advice.
    units: each state's report, block or group, which are the sample for the intervals. By default, each is its own.
    """
    tested = ~np.isnan(states)
    refused = np.zeros(len(states), dtype=bool) if refused is None else refused
    states = np.where(refused, 0.0, states)
    units = np.arange(len(states)) if units is None else units
    low, high = classes & tested
    on_in_low, on_in_high = _mean(states[low]), _mean(states[high])
    figures = {
        "state_sensitivity": on_in_high,
        "state_sensitivity_interval": share_interval(on_in_high, means(states[high], numbered(units[high]))),
        "state_specificity": 1 - on_in_low,
        "state_specificity_interval": share_interval(1 - on_in_low, means(states[low], numbered(units[low]))),
        "state_time_on": _mean(states[tested]),
        "state_refused": _mean(refused[tested]),
    }
    text = _why_stuck(np.array([on_in_low, on_in_high]), _mean(refused[high]), cause)
    return figures | {"state_method": method, "can_switch": text is None, "switch_text": text}


def _mean(values: Floats | Bools) -> float:
    return float(values.mean()) if len(values) else np.nan


def _why_stuck(on_shares: Floats, refused_in_high: float, cause: str | None) -> str | None:
    """None unless the state is the same in both classes. One class alone cannot show that it is stuck."""
    if (on_shares > 1 - STUCK_SHARE).all():
        stays, side = "on", "below the threshold that ends"
    elif (on_shares < STUCK_SHARE).all():
        stays, side = "off", "as high as the threshold that begins"
    else:
        return None
    if refused_in_high > _MOSTLY:
        cause = (
            f"The gate refused {refused_in_high:.0%} of the held-out signal in high pain. Look for artefact or a "
            "change of gain with `painedge inspect`, and train on signal from more sittings."
        )
    general = f"Held-out scores almost never go {side} state 1. Move the thresholds, or train on more recent data."
    return f"This decoder cannot switch: its state would stay {stays}. {cause or general}"
