"""The test for a link where blocks or groups, and not rows, are the evidence.

Each block is one observation: the mean of its windows. Within each sitting or group, brain and pain lose their mean
and a slow trend, so nothing that merely differs between strata, or drifts in one, is left to correlate.

Blocks are then tested against other orders of their ratings, and groups by flipping the sign of each one's link.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from edge.arrays import Floats, Ints
from trainer.validation._autocorrelation import orthonormal
from trainer.validation._link_statistics import Link, n_draws, normalised, residualised, tested, untested, winsorised
from trainer.validation._ranks import midranks
from trainer.validation._time_scale import TimeScale
from trainer.validation._units import Units, first_rows, means, numbered
from trainer.validation.known import Known
from trainer.validation.verdict import GAIN_P

_BLOCKS_A_DEGREE = 6  # of a stratum's polynomial trend
_MOST_DEGREE = {"blocks": 8, "groups": 3}  # a group's own drift has a random sign, so only a shared one can mislead
_FEWEST_FOR_TREND = 4
_ROWS_FOR_HOURS = 120  # five for each hour of the day
_SLOW_SHARE = 0.05  # an order that changes less than all but this share of random ones was not drawn at random
_MORE_DRAWS = 2  # few orders or signs exist, so their least p lies close to the level, and has to be well resolved
_BATCH = 1000


def block_means(x: Floats, ratings: Floats, known: Known) -> tuple[Floats, Floats, Known]:
    """One row for each block."""
    assert known.units
    blocks = numbered(known.units.blocks)
    first = first_rows(blocks)
    return means(x, blocks), ratings[first], known[first]


def unit_link(x: Floats, ratings: Floats, known: Known, seed: int, rising: bool, tries: int) -> Link:
    """`link_test` for one row a block. Its p is NaN if no data in this design could reach the verdict's level."""
    assert known.units
    if len(ratings) < _FEWEST_FOR_TREND:
        return untested(np.zeros(len(ratings)), np.zeros_like(x))
    test = _across_groups if known.units.design == "groups" else _across_orders
    return test(x, ratings, known, seed, rising, tries)


def _across_groups(x: Floats, ratings: Floats, known: Known, seed: int, rising: bool, tries: int) -> Link:
    """A random-effects test: with no link, each group's correlation is as likely to be negative as positive."""
    assert known.units
    groups = numbered(known.units.strata)
    both, basis = np.column_stack([ratings, x]), _nuisance(known)
    both -= means(both, groups)[groups]  # not scaled by group, which would bend an effect that they share
    varies = np.bincount(groups, both[:, 0] ** 2)[groups] > 1e-12
    both = normalised(residualised(winsorised(both), basis) * varies[:, None])
    pain, brain = both[:, 0], both[:, 1:]
    n_informative = np.count_nonzero(np.bincount(groups, pain**2) > 1e-12)
    if tries * (1 if rising else 2) * 0.5**n_informative > GAIN_P:
        return untested(pain, brain)
    signs = _signs(groups.max() + 1, _MORE_DRAWS * n_draws(tries), seed)

    def flipped(columns: Floats) -> Floats:
        return np.asarray((signs * np.bincount(groups)) @ means(pain[:, None] * columns, groups))

    # Sign-flipped residuals are no longer orthogonal to the terms that groups share, so renormalise them.
    norms = np.sqrt(np.maximum(1 - (flipped(basis) ** 2).sum(axis=1, keepdims=True), 1e-12))
    return tested(pain, brain, [lambda columns: flipped(columns) / norms], rising)


def _signs(n_groups: int, n_wanted: int, seed: int) -> Floats:
    """(draws, groups), the observed first. Where few exist each comes once, or the luck of the draw would rank them."""
    if n_groups <= np.log2(n_wanted):
        return np.array(list(product([1.0, -1.0], repeat=n_groups)))
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (n_wanted, n_groups))
    signs[0] = 1
    return signs


def _across_orders(x: Floats, ratings: Floats, known: Known, seed: int, rising: bool, tries: int) -> Link:
    """A permutation test among the orders that change no faster than the one that was used.

    Drift resembles a slow order more than a quick one, so those are the fair rivals of any order, random or not.
    """
    assert known.units
    ranks = midranks(ratings)
    orders = _slower_orders(ranks, known.units, _MORE_DRAWS * n_draws(tries), seed)
    if orders is None:
        runs = replace(known, units=replace(known.units, blocks=_runs(ranks, known.units.strata)))
        merged = block_means(x, ratings, runs)
        if len(merged[1]) < len(ratings):
            return unit_link(*merged, seed, rising, tries)
        return untested(np.zeros(len(ratings)), np.zeros_like(x))
    basis = _nuisance(known)
    pains, brain = normalised(residualised(orders.T, basis)).T, normalised(residualised(winsorised(x), basis))
    likeness = pains @ pains[0]
    least_p = np.mean((likeness if rising else np.abs(likeness)) > 1 - 1e-9)
    if not pains[0].any() or tries * least_p > GAIN_P:
        return untested(pains[0], brain)
    return tested(pains[0], brain, [lambda columns: pains @ columns], rising)


def _slower_orders(ranks: Floats, units: Units, n_wanted: int, seed: int) -> Floats | None:
    """The order that was used, then random ones that are no rougher: (orders, blocks). None if those are rare."""
    within = np.diff(units.strata) == 0

    def roughness(orders: Floats) -> Floats:
        return np.asarray(np.diff(orders) ** 2 @ within)

    found, n_found, n_drawn = [ranks[None]], 0, 0
    while n_found < n_wanted:
        orders = units.shuffled(ranks, _BATCH, seed + n_drawn)
        found.append(orders[roughness(orders) <= roughness(ranks) + 1e-9])
        n_found, n_drawn = n_found + len(found[-1]), n_drawn + _BATCH
        if n_found < _SLOW_SHARE * n_drawn:
            return None
    return np.vstack(found)[:n_wanted]


def _runs(ranks: Floats, strata: Ints) -> Ints:
    """Neighbours on one side of their stratum's mean rating, as one block."""
    strata = numbered(strata)
    above = ranks > means(ranks, strata)[strata]
    return np.append(0, np.cumsum((np.diff(above) != 0) | (np.diff(strata) != 0)))


def _nuisance(known: Known) -> Floats:
    """An orthonormal basis of each stratum's level and trend, and of all that the strata share.

    That is the confounds, the place in the stratum, and the calendar if strata outlast a sitting.
    """
    assert known.units
    strata = numbered(known.units.strata)
    n_rows, terms, is_long = len(strata), [], []
    days, place = known.elapsed(n_rows), np.zeros(n_rows)
    for stratum in range(strata.max() + 1):
        rows = np.flatnonzero(strata == stratum)
        times = days[rows] if np.ptp(days[rows]) else np.arange(len(rows))
        place[rows] = 2 * (times - times.min()) / (np.ptp(times) or 1) - 1
        degree = max(len(rows) // _BLOCKS_A_DEGREE, int(len(rows) >= _FEWEST_FOR_TREND))
        degree = min(degree, _MOST_DEGREE[known.units.design])
        terms.append(np.zeros((n_rows, degree + 1)))
        terms[-1][rows] = legvander(place[rows], degree)
        is_long.append(known.has_clock and not TimeScale(float(np.ptp(days[rows]))).one_sitting)
    shared = known.terms(n_rows)[0] if any(is_long) else normalised(known.logged(n_rows))
    if any(is_long) and known.hours is not None and n_rows >= _ROWS_FOR_HOURS:  # a routine that all share has edges
        terms.append(1.0 * (np.floor(known.hours)[:, None] == np.arange(24)))
    return orthonormal(np.column_stack([*terms, place, shared]))
