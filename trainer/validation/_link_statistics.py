"""What every test for a link shares: its result, its statistics, and the residuals that it correlates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from trainer.validation.scaling import standardised

N_DRAWS = 1000  # the observed data and 999 draws from the null
_TRIES_A_THOUSAND = 5  # for each 1,000 draws, which keeps 5 of them beyond the corrected level
_SETTLED = 100  # null draws beyond the observed one, from which p is known to a tenth of itself


@dataclass(frozen=True)
class Link:
    """The result of `link_test`. Every p is NaN if too little is left to test.

    p: for any link, in one column or spread over many.
    r, p_columns: each column's correlation beyond the baseline, and its p corrected for all the columns.
    r_critical: the size of r whose corrected p is 0.05.
    pain (rows,), brain (rows, columns): the remainders in the rows that were tested, each of unit length.
    """

    p: float
    r: Floats
    p_columns: Floats
    r_critical: float
    pain: Floats
    brain: Floats


def n_draws(tries: int) -> int:
    """Enough to resolve a p that will be multiplied by `tries`."""
    return N_DRAWS * -(-tries // _TRIES_A_THOUSAND)


def tested(pain: Floats, brain: Floats, batches: Iterable[Callable[[Floats], Floats]], rising: bool) -> Link:
    """Each of `batches` gives pain's correlation with any columns, (draws, columns). The very first draw is observed.

    Three statistics are combined by their least p (Westfall and Young 1993): the largest correlation, the largest
    given the other columns, and a ridge form of Hotelling's T^2. Batches stop once p is plainly large.
    """
    partial = decorrelated(brain) if brain.shape[1] > 1 and not rising else None
    drawn: list[Floats] = []
    n_beyond = 0
    for correlations in batches:
        alone = correlations(brain)
        sizes = alone if rising else np.abs(alone)
        own = [sizes.max(axis=1)]
        if partial is not None:
            given_others = correlations(partial)
            own += [np.abs(given_others / _norms(partial)).max(axis=1), (alone * given_others).sum(axis=1)]
        if not drawn:
            observed = sizes[0]
        drawn.append(np.array(own))
        n_beyond += (drawn[-1] >= drawn[0][:, :1]).sum(axis=1).min()
        if n_beyond >= _SETTLED:
            break
    statistics = np.hstack(drawn)
    p_each = np.array([_tail(values, values) for values in statistics])
    best = p_each.min(axis=0) + 1e-4 * p_each.mean(axis=0)  # the mean only breaks ties
    p, largest = float(np.mean(best <= best[0])), statistics[0]
    return Link(p, pain @ brain, _tail(observed, largest), float(np.quantile(largest, 0.95)), pain, brain)


def untested(pain: Floats, brain: Floats) -> Link:
    return Link(np.nan, pain @ brain, np.full(brain.shape[1], np.nan), np.nan, pain, brain)


def _tail(values: Floats, null: Floats) -> Floats:
    """The share of `null` that reaches each value."""
    return 1 - np.searchsorted(np.sort(null), values - 1e-12) / len(null)


def decorrelated(brain: Floats) -> Floats:
    """Each unit column less the noise that it shares with the others, as a discriminant would weigh it."""
    n_rows, n_columns = brain.shape
    ridge = 0.02 + 0.3 * n_columns / n_rows
    if n_columns <= n_rows:
        return brain @ np.linalg.inv(brain.T @ brain + ridge * np.eye(n_columns))
    return np.linalg.solve(brain @ brain.T + ridge * np.eye(n_rows), brain)


def winsorised(x: Floats) -> Floats:
    """Standardised columns without the far outliers that would own a correlation."""
    low, high = np.quantile(x, [0.05, 0.95], axis=0)
    margin = np.where(high > low, (high - low) / 2, np.inf)
    return standardised(np.clip(x, low - margin, high + margin))


def residualised(columns: Floats, basis: Floats) -> Floats:
    """`basis` is orthonormal."""
    return columns - basis @ (basis.T @ columns)


def _norms(columns: Floats) -> Floats:
    """Infinite for a column of which only rounding is left."""
    norms = np.linalg.norm(columns, axis=0)
    return np.where(norms > 1e-6, norms, np.inf)


def normalised(columns: Floats) -> Floats:
    return columns / _norms(columns)
