"""How a band's power answers a change of stimulation current.

Gain, impedance and pain all move over months, so power is compared only across a change, within two days of it. The
estimate is a regression of log power on current, with a fixed effect for each such stratum and, in a trend, for each
time of day within it. Its interval is the jackknife's, leaving out one stratum at a time. Adaptive therapy is left out,
since there the current follows the band. It is still an association: patients change the current for a reason.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from edge.arrays import Floats, Ints
from firmware_params.implants.findings import POINTS_A_DAY, Level, Response
from trainer.data.stimulation import current_ma, leads_on
from trainer.readers.stimulation import Setting

MAX_LEVELS = 6
MIN_ROWS = 5  # at a level of current

_REACH_DAYS = 2.0
_LEAST_STRATA = 3  # the fewest in which one step of gain cannot pass for an effect
_ROWS_A_DAY = 3  # as in a usual diary, for rows that have no times
_REACH_MADS = 5


def comparable_currents(settings: Sequence[Setting], side: str) -> Floats:
    """The side's current where it was off or fixed on its commonest rate and contacts, and NaN elsewhere."""
    described = {}
    for setting in set(settings):
        leads = leads_on(setting, side)
        ma = np.nan if any(lead.adaptive for lead in leads) else current_ma(setting, side)
        described[setting] = ma, tuple((x.place, x.rate_hz, x.contacts) for x in leads if x.ma and not x.adaptive)
    rows = [described[setting] for setting in settings]
    usual = next(iter(Counter(program for _, program in rows if program).most_common(1)), ((), 0))[0]
    return np.array([ma if program in ((), usual) else np.nan for ma, program in rows])


def response(
    band: str,
    rises_with_pain: bool,
    power: Floats,
    ma: Floats,
    days: Floats | None = None,
    hours: Floats | None = None,
    step_days: Sequence[float] = (),
) -> Response:
    """From values in time order. Nothing is compared across one of `step_days`, when the gain may have changed."""
    days = np.arange(len(ma)) / _ROWS_A_DAY if days is None else days
    rows = pd.DataFrame({"day": days, "ma": ma, "y": np.log(np.maximum(power, 1))})
    rows["slot"] = 0 if hours is None else np.rint(6 * hours) % POINTS_A_DAY
    rows = rows.dropna()
    rows["level"] = _levels(rows.ma.to_numpy())
    rows = rows[rows.level >= 0]
    rows["stratum"] = _strata(rows.day.to_numpy(), rows.level.to_numpy(), step_days)
    rows = rows[rows.stratum >= 0]
    found = Response(band=band, rises_with_pain=rises_with_pain, effect="unknown", n_changes=rows.stratum.nunique())
    if rows.stratum.nunique() < _LEAST_STRATA:
        return found
    cells = _cells(rows)
    slope, low, high = _slope(cells, cells.ma, tail=0.025)
    if np.isnan(slope):
        return found
    pairs = list(combinations(sorted(set(cells.level)), 2))
    steps = [_slope(own := cells[cells.level.isin(pair)], own.level == pair[1], 0.025 / len(pairs)) for pair in pairs]
    rises = low > 0 or any(step_low > 0 for _, step_low, _ in steps)
    falls = high < 0 or any(step_high < 0 for _, _, step_high in steps)
    estimate = {
        "effect": "mixed" if rises and falls else "raises" if low > 0 else "lowers" if high < 0 else "unclear",
        "per_ma": _change(slope),
        "interval": (_change(low), _change(high)),
        "levels": _relative_power(cells, rows),
    }
    return found.model_copy(update=estimate)


def _levels(ma: Floats) -> Ints:
    """Each current's level: itself if there are few, or else off and equal ranges. Rare levels get -1."""
    steps = ma.round(1)
    if len(np.unique(steps)) > MAX_LEVELS:
        edges = np.linspace(steps[steps > 0].min(), steps.max(), MAX_LEVELS)[:-1]
        steps = np.searchsorted(edges, steps, side="right").astype(float)
    _, level, counts = np.unique(steps, return_inverse=True, return_counts=True)
    common = counts >= MIN_ROWS
    return np.where(common, common.cumsum() - 1, -1)[level]


def _strata(days: Floats, level: Ints, step_days: Sequence[float]) -> Ints:
    """Numbers stretches of time that each surround a change of level and share no row. Other rows get -1."""
    stratum, taken = np.full(len(days), -1), 0
    for change in np.flatnonzero(np.diff(level)) + 1:
        if change <= taken:
            continue
        first = max(taken, int(np.searchsorted(days, days[change] - _REACH_DAYS)))
        stop = int(np.searchsorted(days, days[change - 1] + _REACH_DAYS, side="right"))
        if first < change < stop and not any(abs(day - days[change]) <= _REACH_DAYS for day in step_days):
            stratum[first:stop], taken = change, stop
    return stratum


def _cells(rows: pd.DataFrame) -> pd.DataFrame:
    """One median for each stratum, time of day and level, where that time holds another level to compare it with."""
    centre = rows.groupby("level").y.transform("median")
    # A cell may hold too few rows for its median to pass over a spike.
    reach = _REACH_MADS * (rows.y - centre).abs().median()
    grouped = rows.assign(y=rows.y.clip(centre - reach, centre + reach)).groupby(["stratum", "slot", "level"])
    cells = grouped.agg(y=("y", "median"), ma=("ma", "mean"), n=("y", "size")).reset_index()
    return cells[cells.groupby(["stratum", "slot"]).n.transform("size") > 1]


def _within(cells: pd.DataFrame, values: pd.Series) -> Floats:
    """The values less their weighted mean in each stratum and time of day, which removes the fixed effects."""
    sums = pd.DataFrame({"sum": values * cells.n, "n": cells.n}).groupby([cells.stratum, cells.slot]).transform("sum")
    return (values - sums["sum"] / sums.n).to_numpy(float)


def _slope(cells: pd.DataFrame, regressor: pd.Series, tail: float) -> tuple[float, float, float]:
    """The slope of log power on the regressor, and its interval. NaN if too few strata bear on it."""
    x, y = _within(cells, regressor), _within(cells, cells.y)
    stratum = np.unique(cells.stratum, return_inverse=True)[1]
    products, squares = (np.bincount(stratum, cells.n * x * other) for other in (y, x))
    products, squares = products[squares > 1e-9], squares[squares > 1e-9]
    if (n := len(squares)) < _LEAST_STRATA:
        return np.nan, np.nan, np.nan
    slope, without = products.sum() / squares.sum(), (products.sum() - products) / (squares.sum() - squares)
    reach = stdtrit(n - 1, 1 - tail) * np.sqrt((n - 1) * without.var())
    return slope, slope - reach, slope + reach


def _relative_power(cells: pd.DataFrame, rows: pd.DataFrame) -> tuple[Level, ...]:
    """Each level's power over the lowest's. Empty unless changes of current link every level to that one."""
    levels, weights = sorted(set(cells.level)), np.sqrt(cells.n.to_numpy())
    design = np.column_stack([_within(cells, cells.level == level) for level in levels[1:]])
    effects, _, rank, _ = np.linalg.lstsq(design * weights[:, None], _within(cells, cells.y) * weights, rcond=1e-9)
    if rank < len(effects):
        return ()
    currents = [rows.ma[rows.level == level] for level in levels]
    return tuple(
        Level(low_ma=round(own.min(), 1), high_ma=round(own.max(), 1), n=len(own), ratio=round(np.exp(effect), 3))
        for own, effect in zip(currents, (0.0, *effects), strict=True)
    )


def _change(log_ratio: float) -> float:
    return round(float(np.expm1(min(log_ratio, 50))), 4)
