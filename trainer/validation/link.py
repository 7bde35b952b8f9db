"""Whether the brain goes with pain beyond all that is known without it, in a test that keeps time structure.

Both series lose what the calendar and the confounds explain, and any step or cycle that either shows. Both then pass
through the filter that takes the memory out of the brain signal, which removes their recent level. What is left is
correlated. The null flips the sign of pain's remainder in blocks of time, and repeats the search over all columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.stats import rankdata

from edge.arrays import Floats, Ints
from trainer.validation._time_scale import stretched
from trainer.validation.known import Known
from trainer.validation.scaling import standardised
from trainer.validation.slowness import Whiten, orthonormal, whitener

N_FLIPS = 999
_TRIES_A_THOUSAND = 5  # for each 1,000 flips, which keeps 5 of them beyond the corrected level
MOST_BLOCKS = 48
LEAST_FREE_ROWS = 10
_SLOWNESS_COLUMNS = 12
_CHARGES = (6.0, 12.0)  # the squared t from which a finer shape, and a step or cycle, is removed
_MOST_LAGS = 100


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


def link_test(x: Floats, ratings: Floats, known: Known, seed: int = 0, rising: bool = False, tries: int = 1) -> Link:
    """Test the columns of `x` (rows, columns), in time order. With `rising`, only a positive link counts.

    `tries` is what the caller will multiply p by. It only adds flips, so that so small a p can be resolved.
    """
    rows = known.complete(len(ratings))
    if x.shape[1] > 1:  # a report that was copied forward is no new evidence
        rows[1:] &= (np.diff(ratings) != 0) | (x[1:] != x[:-1]).any(axis=1)
    x, ratings, known = x[rows], ratings[rows], known[rows]
    n_rows = len(ratings)
    if n_rows <= LEAST_FREE_ROWS:
        return _untested(np.zeros(n_rows), np.zeros_like(x))
    pain, brain, basis = _remainders(_tamed(x), standardised(rankdata(ratings)[:, None]), known)
    r = pain @ brain
    if n_rows - basis.shape[1] < LEAST_FREE_ROWS:
        return _untested(pain, brain)

    block = time_blocks(known.elapsed(n_rows))
    signs = np.random.default_rng(seed).choice(
        [-1.0, 1.0], ((N_FLIPS + 1) * -(-tries // _TRIES_A_THOUSAND), block[-1] + 1)
    )
    signs[0] = 1
    starts = np.flatnonzero(np.diff(block, prepend=-1))

    def flipped(columns: Floats) -> Floats:
        return signs @ np.add.reduceat(pain[:, None] * columns, starts)

    def correlations(columns: Floats) -> Floats:
        """(1 + flips, columns): as observed, and then under the null."""
        values = flipped(columns) / length
        values[0] /= _widening(pain, columns, block)
        return values

    # A flipped remainder partly falls back among the terms. Without this rescaling, small samples give too many links.
    length = np.sqrt(np.maximum(1 - (flipped(basis) ** 2).sum(axis=1, keepdims=True), 1e-12))
    alone = correlations(brain)
    sizes = alone if rising else np.abs(alone)
    largest = sizes.max(axis=1)
    statistics = [largest]
    if brain.shape[1] > 1 and not rising:
        apart = _apart(brain)
        given_others = correlations(apart)
        statistics += [np.abs(given_others / _lengths(apart)).max(axis=1), (alone * given_others).sum(axis=1)]
    p_each = np.array([_tail(values, values) for values in statistics])
    best = p_each.min(axis=0) + 1e-4 * p_each.mean(axis=0)
    p = float(np.mean(best <= best[0]))
    return Link(p, r, _tail(sizes[0], largest), float(np.quantile(largest, 0.95)), pain, brain)


def _untested(pain: Floats, brain: Floats) -> Link:
    return Link(np.nan, pain @ brain, np.full(brain.shape[1], np.nan), np.nan, pain, brain)


def time_blocks(days: Floats) -> Ints:
    """Each row's block. Blocks cover about equal time, not counting long pauses, and end at the longest gaps."""
    gaps = np.diff(days)
    active = np.cumsum(np.minimum(gaps, 3 * gaps.mean()))
    window = np.ceil(active / active[-1] * min(MOST_BLOCKS, len(days) // 2))
    order = np.lexsort((gaps, window))
    longest = order[np.diff(window[order], append=np.inf) > 0]
    starts = np.zeros(len(days), dtype=int)
    starts[longest[gaps[longest] > 0.25 * gaps.mean()] + 1] = 1
    return starts.cumsum()


def _tail(values: Floats, null: Floats) -> Floats:
    """The share of `null` that reaches each value."""
    return 1 - np.searchsorted(np.sort(null), values - 1e-12) / len(null)


def _remainders(x: Floats, pain: Floats, known: Known) -> tuple[Floats, Floats, Floats]:
    """What is left of pain and of each column, and an orthonormal basis of what was removed."""
    n_rows = len(pain)
    days, (main, finer, steps) = stretched(known.elapsed(n_rows)), known.terms(n_rows)
    further, charges = np.hstack([finer, steps]), np.repeat(_CHARGES, [finer.shape[1], steps.shape[1]])
    rest = _unit(_less(x, orthonormal(main)))
    if not rest.any() or n_rows - main.shape[1] < LEAST_FREE_ROWS:
        return np.zeros(n_rows), np.zeros_like(x), orthonormal(main)

    def shown_by(columns: Floats, whiten: Whiten) -> list[int]:
        return _select(whiten(columns), whiten(main), whiten(further), charges + 2 * np.log(columns.shape[1]))

    of_brain = whitener(_components(rest), main, days)
    searched = np.hstack([rest, _apart(rest)]) if x.shape[1] > 1 else rest
    chosen = {*shown_by(pain, whitener(pain, main, days)), *shown_by(searched, of_brain)}
    terms = np.hstack([main, further[:, sorted(chosen)]])

    basis = orthonormal(of_brain(terms))
    return _unit(_less(of_brain(pain), basis))[:, 0], _unit(_less(of_brain(x), basis)), basis


def _widening(pain: Floats, columns: Floats, block: Ints) -> Floats:
    """How much wider each column's null is for any memory that both remainders keep beyond a block (Bartlett)."""
    n_rows = len(pain)
    lags = np.arange(1, min(n_rows // 4, _MOST_LAGS) + 1)
    power = np.abs(rfft(np.column_stack([pain, _unit(columns)]), 2 * n_rows, axis=0)) ** 2
    memory = irfft(power, axis=0)[lags]
    inside = np.array([np.mean(block[lag:] == block[:-lag]) for lag in lags])
    shared = 2 * memory[:, :1] * memory[:, 1:]
    return np.sqrt(np.maximum((1 + shared.sum(axis=0)) / np.maximum(1 + inside @ shared, 0.1), 1))


def _select(columns: Floats, main: Floats, further: Floats, charges: Floats) -> list[int]:
    """Forward selection of the further terms that explain some column by more than their charge."""
    basis, chosen = orthonormal(main), []
    columns, further = _unit(_less(columns, basis)), _unit(_less(further, basis))
    cross, left, new = further.T @ columns, np.ones(columns.shape[1]), (further**2).sum(axis=0)
    for n_free in range(len(main) - basis.shape[1], 0, -1)[: min(len(main) // 8, 40)]:
        share = (cross**2 / np.maximum(left, 1e-9)).max(axis=1) / np.maximum(new, 1e-4)
        merit = -n_free * np.log(np.maximum(1 - share, 1e-12)) - charges
        best = int(np.argmax(merit))
        if merit[best] <= 0:
            break
        chosen.append(best)
        direction = _unit(_less(further[:, [best]], basis))
        basis = np.hstack([basis, direction])
        on_terms, on_columns = direction[:, 0] @ further, direction[:, 0] @ columns
        cross -= np.outer(on_terms, on_columns)
        left, new = left - on_columns**2, new - on_terms**2
    return chosen


def _components(x: Floats) -> Floats:
    """A few principal components, large and small, to stand for all the columns."""
    x = x[:, x.any(axis=0)]
    components = orthonormal(x[:, :: -(-x.shape[1] // (2 * _SLOWNESS_COLUMNS))])
    return components[:, :: -(-components.shape[1] // _SLOWNESS_COLUMNS)]


def _apart(brain: Floats) -> Floats:
    """Each unit column less the noise that it shares with the others, as a discriminant would weigh it."""
    n_rows, n_columns = brain.shape
    ridge = 0.02 + 0.3 * n_columns / n_rows
    if n_columns <= n_rows:
        return brain @ np.linalg.inv(brain.T @ brain + ridge * np.eye(n_columns))
    return np.linalg.solve(brain @ brain.T + ridge * np.eye(n_rows), brain)


def _tamed(x: Floats) -> Floats:
    """Standardised columns without the far outliers that would own a correlation."""
    low, high = np.quantile(x, [0.05, 0.95], axis=0)
    margin = np.where(high > low, (high - low) / 2, np.inf)
    return standardised(np.clip(x, low - margin, high + margin))


def _less(columns: Floats, basis: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)


def _lengths(columns: Floats) -> Floats:
    """Infinite for a column of which only rounding is left."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 1e-6, lengths, np.inf)


def _unit(columns: Floats) -> Floats:
    return columns / _lengths(columns)
