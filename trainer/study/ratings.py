"""The diary on its own and against the time of day: daily trends, partial autocorrelation, agreement."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PchipInterpolator
from scipy.stats import pearsonr

from edge.arrays import Floats
from trainer.study.cases import Case
from trainer.study.models import Row

TREND_STEP_H = 3
TREND_HOURS = np.arange(0, 24, TREND_STEP_H)
GRID_H = 0.1
LONGEST_LAG_H = 7 * 24
MAX_LAGS = 200
MAX_GRID_POINTS = 20_000


def daily_trend(hours: Floats, values: Floats) -> Floats:
    """Values (rows, series) at `TREND_HOURS`, by pchip through the mean of each 3 h; NaN where no report is near."""
    slots = np.round(hours / TREND_STEP_H).astype(int)
    hours, slots = hours - 24 * (slots == len(TREND_HOURS)), slots % len(TREND_HOURS)
    filled = np.unique(slots)
    knots = np.array([hours[slots == slot].mean() for slot in filled])
    means = np.array([values[slots == slot].mean(axis=0) for slot in filled])
    curve = PchipInterpolator(np.concatenate([knots - 24, knots, knots + 24]), np.tile(means, (3, 1)))
    trend = np.full((len(TREND_HOURS), values.shape[1]), np.nan)
    trend[filled] = curve(TREND_HOURS[filled])
    return trend


def correlation(a: Floats, b: Floats) -> Row:
    known = np.isfinite(a + b)
    if known.sum() < 3 or not (np.ptp(a[known]) and np.ptp(b[known])):
        return {"n": int(known.sum()), "r": np.nan, "r2": np.nan, "p": np.nan}
    r, p = pearsonr(a[known], b[known])
    return {"n": int(known.sum()), "r": r, "r2": r**2, "p": p}


def diurnal_rows(case: Case) -> tuple[list[Row], list[Row]]:
    """The trend of the rating and of each feature, and each feature's correlation with the rating's trend."""
    problem = case.problem
    assert problem.dataset.hours is not None
    values = np.column_stack([problem.dataset.ratings, problem.frames.mean(axis=1)])[problem.learnable]
    trend = daily_trend(problem.dataset.hours[problem.learnable], values).T
    points = [
        case.labels | {"series": name, "hour": hour, "value": value}
        for name, curve in zip((case.target, *problem.names), trend, strict=True)
        for hour, value in zip(TREND_HOURS, curve, strict=True)
    ]
    pairs = zip(problem.names, trend[1:], strict=True)
    return points, [case.labels | {"feature": name} | correlation(curve, trend[0]) for name, curve in pairs]


def evenly_sampled(days: Floats, ratings: Floats) -> tuple[Floats, float]:
    """Ratings by pchip at the median time between reports, rounded to 6 minutes; and that time in hours."""
    ticks, group = np.unique(np.round(days * 24 / GRID_H), return_inverse=True)
    if len(ticks) < 2:
        return ratings[:1], GRID_H
    step = max(np.round(np.median(np.diff(ticks))), np.ceil(np.ptp(ticks) / MAX_GRID_POINTS))
    curve = PchipInterpolator(ticks, np.bincount(group, ratings) / np.bincount(group))
    return curve(np.arange(ticks[0], ticks[-1] + 1, step)), float(step * GRID_H)


def partial_autocorrelation(series: Floats, n_lags: int) -> Floats:
    """For lags from 1: the last coefficient of a least-squares autoregression of that order."""
    result = np.empty(n_lags)
    for lag in range(1, n_lags + 1):
        windows = sliding_window_view(series, lag + 1)
        result[lag - 1] = np.linalg.lstsq(np.column_stack([windows[:, :-1], np.ones(len(windows))]), windows[:, -1])[0][
            0
        ]
    return result


def autocorrelation_rows(case: Case) -> list[Row]:
    """`bound` is two standard errors for white noise, counting no more points than there were reports."""
    dataset = case.problem.dataset
    assert dataset.days is not None
    series, step_h = evenly_sampled(dataset.days, dataset.ratings)
    n_lags = min(int(np.ceil(LONGEST_LAG_H / step_h)), len(series) // 4, MAX_LAGS)
    bound = 2 / np.sqrt(min(len(series), len(dataset)))
    return [
        case.labels | {"lag_h": round(lag * step_h, 1), "pacf": value, "bound": bound}
        for lag, value in enumerate(partial_autocorrelation(series, n_lags), start=1)
    ]


def agreement_rows(metrics: Mapping[str, Mapping[int, float]]) -> list[Row]:
    """Each pair of metrics, over the rows that have both. A metric maps row numbers to ratings."""
    rows = []
    for first, second in combinations(metrics, 2):
        shared = sorted(metrics[first].keys() & metrics[second].keys())
        a, b = (np.array([metrics[name][row] for row in shared]) for name in (first, second))
        rows.append({"first": first, "second": second} | correlation(a, b))
    return rows
