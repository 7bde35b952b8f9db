"""When to ask for reports, so that pain can be told from the clock."""

from typing import Any

import numpy as np

from edge.arrays import Bools, Floats

USUAL_WAKING_HOURS = (8.0, 22.0)
_BIN_HOURS = 3
_LEAST_SPAN_HOURS = 8.0
_CLEAR_SHARE = 0.2  # of each slot, so that two prompts never come minutes apart


def waking_hours(hours: Floats | None) -> tuple[float, float]:
    """From the end of the patient's longest daily silence to its start, which may be past 24."""
    known = np.sort(hours[~np.isnan(hours)]) if hours is not None else np.empty(0)
    if not len(known):
        return USUAL_WAKING_HOURS
    start = known[(np.argmax(np.diff(known, append=known[0] + 24)) + 1) % len(known)]
    first, last = start + np.quantile((known - start) % 24, [0.02, 0.98])
    if not _LEAST_SPAN_HOURS <= last - first <= 18:  # one fixed hour, or round the clock: neither tells of sleep
        return USUAL_WAKING_HOURS
    return float(first), float(last)


def schedule(n_prompts: int, per_day: int, waking: tuple[float, float], seed: int) -> list[dict[str, Any]]:
    """One prompt at a random minute of each of `per_day` equal slots of the waking day, from day 1 on."""
    day, slot = np.divmod(np.arange(n_prompts), per_day)
    within = np.random.default_rng(seed).uniform(_CLEAR_SHARE / 2, 1 - _CLEAR_SHARE / 2, n_prompts)
    minutes = np.round(60 * (24 * day + waking[0] + (slot + within) / per_day * (waking[1] - waking[0]))).astype(int)
    return [{"day": at // 1440 + 1, "time": f"{at % 1440 // 60:02d}:{at % 60:02d}"} for at in minutes.tolist()]


def pain_by_hour(hours: Floats, ratings: Floats, high: Bools) -> list[dict[str, Any]]:
    """For each three hours that have reports: how many, their mean rating, and the share that are high."""
    bins = hours // _BIN_HOURS
    return [
        {
            "from_hour": int(each * _BIN_HOURS),
            "to_hour": int((each + 1) * _BIN_HOURS),
            "n": int((bins == each).sum()),
            "mean_rating": float(ratings[bins == each].mean()),
            "share_high": float(high[bins == each].mean()),
        }
        for each in np.unique(bins[~np.isnan(bins)])
    ]
