"""Whether the brain goes with pain beyond all that is known without it, in a test that keeps time structure.

Both series lose what the calendar and the confounds explain, and any step or cycle that either shows. Both then pass
through the filter that takes the memory out of the brain signal, which removes their recent level. What is left is
correlated. The null flips the sign of pain's remainder in blocks of time, and repeats the search over all columns.
"""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.stats import rankdata

from edge.arrays import Floats, Ints
from trainer.validation._link_statistics import (
    N_DRAWS,
    Link,
    decorrelated,
    n_draws,
    normalised,
    residualised,
    tested,
    untested,
    winsorised,
)
from trainer.validation._time_scale import stretched
from trainer.validation._unit_link import block_means, unit_link
from trainer.validation.known import Known
from trainer.validation.scaling import standardised
from trainer.validation.slowness import Whiten, orthonormal, whitener

N_FLIPS = N_DRAWS - 1
MOST_BLOCKS = 48
LEAST_FREE_ROWS = 10
_SLOWNESS_COLUMNS = 12
_CHARGES = (6.0, 12.0)  # the squared t from which a finer shape, and a step or cycle, is removed
_MOST_LAGS = 100


def link_test(x: Floats, ratings: Floats, known: Known, seed: int = 0, rising: bool = False, tries: int = 1) -> Link:
    """Test the columns of `x` (rows, columns), in time order. With `rising`, only a positive link counts.

    `tries` is what the caller will multiply p by. It only adds flips, so that so small a p can be resolved.
    """
    rows = known.complete(len(ratings))
    if x.shape[1] > 1:  # a report that was copied forward is no new evidence
        rows[1:] &= (np.diff(ratings) != 0) | (x[1:] != x[:-1]).any(axis=1)
    x, ratings, known = x[rows], ratings[rows], known[rows]
    if known.units:
        design = known.units.design
        x, ratings, known = block_means(x, ratings, known)
        if design != "reports":
            return unit_link(x, ratings, known, seed, rising, tries)
    n_rows = len(ratings)
    if n_rows <= LEAST_FREE_ROWS:
        return untested(np.zeros(n_rows), np.zeros_like(x))
    pain, brain, basis = _remainders(winsorised(x), standardised(rankdata(ratings)[:, None]), known)
    if n_rows - basis.shape[1] < LEAST_FREE_ROWS:
        return untested(pain, brain)

    block = time_blocks(known.elapsed(n_rows))
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (n_draws(tries), block[-1] + 1))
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
    return tested(pain, brain, correlations, rising)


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


def _remainders(x: Floats, pain: Floats, known: Known) -> tuple[Floats, Floats, Floats]:
    """What is left of pain and of each column, and an orthonormal basis of what was removed."""
    n_rows = len(pain)
    days, (main, finer, steps) = stretched(known.elapsed(n_rows)), known.terms(n_rows)
    further, charges = np.hstack([finer, steps]), np.repeat(_CHARGES, [finer.shape[1], steps.shape[1]])
    rest = normalised(residualised(x, orthonormal(main)))
    if not rest.any() or n_rows - main.shape[1] < LEAST_FREE_ROWS:
        return np.zeros(n_rows), np.zeros_like(x), orthonormal(main)

    def shown_by(columns: Floats, whiten: Whiten) -> list[int]:
        return _select(whiten(columns), whiten(main), whiten(further), charges + 2 * np.log(columns.shape[1]))

    of_brain = whitener(_components(rest), main, days)
    searched = np.hstack([rest, decorrelated(rest)]) if x.shape[1] > 1 else rest
    chosen = {*shown_by(pain, whitener(pain, main, days)), *shown_by(searched, of_brain)}
    terms = np.hstack([main, further[:, sorted(chosen)]])

    basis = orthonormal(of_brain(terms))
    return normalised(residualised(of_brain(pain), basis))[:, 0], normalised(residualised(of_brain(x), basis)), basis


def _widening(pain: Floats, columns: Floats, block: Ints) -> Floats:
    """How much wider each column's null is for any memory that both remainders keep beyond a block (Bartlett)."""
    n_rows = len(pain)
    lags = np.arange(1, min(n_rows // 4, _MOST_LAGS) + 1)
    power = np.abs(rfft(np.column_stack([pain, normalised(columns)]), 2 * n_rows, axis=0)) ** 2
    memory = irfft(power, axis=0)[lags]
    inside = np.array([np.mean(block[lag:] == block[:-lag]) for lag in lags])
    shared = 2 * memory[:, :1] * memory[:, 1:]
    return np.sqrt(np.maximum((1 + shared.sum(axis=0)) / np.maximum(1 + inside @ shared, 0.1), 1))


def _select(columns: Floats, main: Floats, further: Floats, charges: Floats) -> list[int]:
    """Forward selection of the further terms that explain some column by more than their charge."""
    basis, chosen = orthonormal(main), []
    columns, further = normalised(residualised(columns, basis)), normalised(residualised(further, basis))
    cross, left, new = further.T @ columns, np.ones(columns.shape[1]), (further**2).sum(axis=0)
    for n_free in range(len(main) - basis.shape[1], 0, -1)[: min(len(main) // 8, 40)]:
        share = (cross**2 / np.maximum(left, 1e-9)).max(axis=1) / np.maximum(new, 1e-4)
        merit = -n_free * np.log(np.maximum(1 - share, 1e-12)) - charges
        best = int(np.argmax(merit))
        if merit[best] <= 0:
            break
        chosen.append(best)
        direction = normalised(residualised(further[:, [best]], basis))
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
