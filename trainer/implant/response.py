"""How a band's power goes with the stimulation current.

It is an association in the record, not an experiment: the current changes over months, and so does much else.
Its interval therefore comes from resampling long blocks of time.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, stdtrit

from edge.arrays import Floats, Ints
from firmware_params.implants.findings import Level, Response
from trainer.data.stimulation import current_ma, leads_on
from trainer.readers.stimulation import Setting

N_BLOCKS = 30
N_RESAMPLES = 1000
MAX_LEVELS = 6
MIN_ROWS = 5  # at a level of current

_REACH_MADS = 5


def comparable_currents(settings: Sequence[Setting], side: str) -> Floats:
    """The side's current where it was off or on its commonest rate and contacts, and NaN elsewhere."""
    described = {}
    for setting in set(settings):
        leads = leads_on(setting, side)
        described[setting] = current_ma(setting, side), tuple((x.place, x.rate_hz, x.contacts) for x in leads if x.ma)
    rows = [described[setting] for setting in settings]
    usual = next(iter(Counter(program for _, program in rows if program).most_common(1)), ((), 0))[0]
    return np.array([ma if program in ((), usual) else np.nan for ma, program in rows])


def _levels(ma: Floats) -> Ints:
    """Each current's level: itself if there are few, or else off and equal ranges. Rare levels get -1."""
    steps = ma.round(1)
    if len(np.unique(steps)) > MAX_LEVELS:
        edges = np.linspace(steps[steps > 0].min(), steps.max(), MAX_LEVELS)[:-1]
        steps = np.searchsorted(edges, steps, side="right").astype(float)
    _, level, counts = np.unique(steps, return_inverse=True, return_counts=True)
    common = counts >= MIN_ROWS
    return np.where(common, common.cumsum() - 1, -1)[level]


def _interval(resampled: Floats, n_blocks: int, tail: float = 0.025) -> Floats:
    """NaN if over a tenth of the resamples lack a level, which then rests on a block or two."""
    tail = ndtr(stdtrit(n_blocks - 1, tail) * np.sqrt(n_blocks / (n_blocks - 1)))  # few blocks give too narrow a spread
    known = resampled[np.isfinite(resampled)]
    return np.quantile(known, [tail, 1 - tail]) if len(known) >= 0.9 * len(resampled) else np.full(2, np.nan)


def response(band: str, rises_with_pain: bool, power: Floats, ma: Floats) -> Response:
    """From values in time order. Each block gives one median at each level, so spikes do not count."""
    known = np.isfinite(ma) & np.isfinite(power)
    log_power, ma = np.log(np.maximum(power[known], 1)), ma[known]
    if (level := _levels(ma)).max(initial=0) < 1:
        return Response(band=band, rises_with_pain=rises_with_pain, effect="unknown")
    for at in range(level.max() + 1):  # a block may hold too few rows for its median to pass over a spike
        own = log_power[level == at]
        reach = _REACH_MADS * np.median(np.abs(own - np.median(own)))
        log_power[level == at] = own.clip(np.median(own) - reach, np.median(own) + reach)
    n_levels, block = level.max() + 1, np.arange(len(ma)) * min(N_BLOCKS, len(ma)) // len(ma)
    cells = [
        (b, at, own) for b in np.unique(block) for at in range(n_levels) if (own := (block == b) & (level == at)).any()
    ]
    cell_block, cell_level, size, x, y = np.transpose(
        [(b, at, own.sum(), ma[own].mean(), np.median(log_power[own])) for b, at, own in cells]
    )
    n_blocks = block[-1] + 1
    draws = np.random.default_rng(0).multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), N_RESAMPLES)
    weights = np.vstack([np.ones(n_blocks), draws])[:, cell_block.astype(int)] * size  # the first row is the record
    members = cell_level[:, None] == np.arange(n_levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = (weights * y) @ members / (weights @ members)
        centred = x - (weights @ x / weights.sum(axis=1))[:, None]
        slopes = (weights * centred) @ y / (weights * centred**2).sum(axis=1)
    slopes[np.isfinite(means).sum(axis=1) < 2] = np.nan
    low, high = _interval(slopes[1:], n_blocks)
    pairs = [(a, b) for b in range(n_levels) for a in range(b)]
    steps = np.array([_interval(means[1:, b] - means[1:, a], n_blocks, 0.025 / len(pairs)) for a, b in pairs])
    rises, falls = low > 0 or (steps[:, 0] > 0).any(), high < 0 or (steps[:, 1] < 0).any()
    levels = [ma[level == at] for at in range(n_levels)]
    return Response(
        band=band,
        rises_with_pain=rises_with_pain,
        effect="mixed" if rises and falls else "raises" if low > 0 else "lowers" if high < 0 else "unclear",
        per_ma=_change(slopes[0]),
        interval=(_change(low), _change(high)) if np.isfinite(low) else None,
        levels=tuple(
            Level(low_ma=own.min().round(1), high_ma=own.max().round(1), n=len(own), ratio=round(np.exp(mean), 3))
            for own, mean in zip(levels, means[0] - means[0, 0], strict=True)
        ),
    )


def _change(log_ratio: float) -> float:
    return round(float(np.expm1(min(log_ratio, 50))), 4)
