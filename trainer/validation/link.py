"""Whether the brain goes with pain beyond all that is known without it, in a test that keeps time structure.

It is a partial correlation. Both series are residualised on nuisance regressors: the calendar, the confounds, and any
step or cycle that forward selection finds in either. Both are prewhitened by the brain signal's own autocorrelation,
which removes their recent level. The null flips the sign of pain's residual in blocks of time (a wild cluster
bootstrap), and repeats the search over all columns.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, rfft

from edge.arrays import Floats, Ints
from trainer.validation._autocorrelation import Whiten, orthonormal, whitener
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
from trainer.validation._ranks import midranks
from trainer.validation._time_scale import stretched
from trainer.validation._unit_link import block_means, unit_link
from trainer.validation.known import Known
from trainer.validation.scaling import standardised

N_FLIPS = N_DRAWS - 1
MOST_BLOCKS = 48  # more would be shorter than the autocorrelation that prewhitening leaves
LEAST_FREE_ROWS = 10  # residual degrees of freedom
_N_COMPONENTS = 12  # that stand for the columns when their autocorrelation is fitted, which bounds its cost
# The likelihood-ratio chi-squared from which a finer shape, and a step or cycle, is selected. There are hundreds of
# the latter, so they pay more. Searching m columns adds 2 log m.
_PENALTIES = (6.0, 12.0)
_ROWS_A_SELECTED_TERM, _MOST_SELECTED = 8, 40  # so that selection leaves most degrees of freedom
_MOST_LAGS = 100  # of Bartlett's sum, and at most a quarter of the rows: longer lags add only noise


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
    pain, brain, basis = _residuals(winsorised(x), standardised(midranks(ratings)[:, None]), known)
    if n_rows - basis.shape[1] < LEAST_FREE_ROWS:
        return untested(pain, brain)

    block, rng = time_blocks(known.elapsed(n_rows)), np.random.default_rng(seed)
    batches = (_sign_flips(pain, basis, block, rng, is_first=not done) for done in range(0, n_draws(tries), N_DRAWS))
    return tested(pain, brain, batches, rising)


def _sign_flips(
    pain: Floats, basis: Floats, block: Ints, rng: np.random.Generator, is_first: bool
) -> Callable[[Floats], Floats]:
    """Pain's correlations with any columns, (draws, columns), with the sign of each block of its residual drawn."""
    signs = rng.choice([-1.0, 1.0], (N_DRAWS, block[-1] + 1))
    if is_first:
        signs[0] = 1  # as observed
    starts = np.flatnonzero(np.diff(block, prepend=-1))

    def products(columns: Floats) -> Floats:
        return signs @ np.add.reduceat(pain[:, None] * columns, starts)

    # Sign-flipped residuals are no longer orthogonal to the nuisance regressors, so renormalise them. Without this,
    # small samples give too many links.
    norms = np.sqrt(np.maximum(1 - (products(basis) ** 2).sum(axis=1, keepdims=True), 1e-12))

    def correlations(columns: Floats) -> Floats:
        values = products(columns) / norms
        if is_first:
            values[0] /= _bartlett_factor(pain, columns, block)
        return values

    return correlations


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


def _residuals(x: Floats, pain: Floats, known: Known) -> tuple[Floats, Floats, Floats]:
    """The prewhitened residuals of pain and of each column, and an orthonormal basis of the nuisance regressors."""
    n_rows = len(pain)
    days = stretched(known.elapsed(n_rows))
    main, finer, steps = known.terms(n_rows)
    candidates = np.hstack([finer, steps])
    penalties = np.repeat(_PENALTIES, [finer.shape[1], steps.shape[1]])
    rest = normalised(residualised(x, orthonormal(main)))
    if not rest.any() or n_rows - main.shape[1] < LEAST_FREE_ROWS:
        return np.zeros(n_rows), np.zeros_like(x), orthonormal(main)

    def shown_by(columns: Floats, whiten: Whiten) -> list[int]:
        corrected = penalties + 2 * np.log(columns.shape[1])
        return _forward_selection(whiten(columns), whiten(main), whiten(candidates), corrected)

    of_brain = whitener(_components(rest), main, days)
    searched = np.hstack([rest, decorrelated(rest)]) if x.shape[1] > 1 else rest
    chosen = {*shown_by(pain, whitener(pain, main, days)), *shown_by(searched, of_brain)}
    terms = np.hstack([main, candidates[:, sorted(chosen)]])

    basis = orthonormal(of_brain(terms))
    return normalised(residualised(of_brain(pain), basis))[:, 0], normalised(residualised(of_brain(x), basis)), basis


def _bartlett_factor(pain: Floats, columns: Floats, block: Ints) -> Floats:
    """How much wider each column's null SD is than block flips show, for autocorrelation that outlasts a block.

    By Bartlett's formula, var(r) is proportional to 1 + 2 sum_k rho_pain(k) rho_column(k). Flips keep only the pairs
    of rows that share a block.
    """
    n_rows = len(pain)
    lags = np.arange(1, min(n_rows // 4, _MOST_LAGS) + 1)
    power = np.abs(rfft(np.column_stack([pain, normalised(columns)]), 2 * n_rows, axis=0)) ** 2
    autocorrelation = irfft(power, axis=0)[lags]
    share_inside = np.array([np.mean(block[lag:] == block[:-lag]) for lag in lags])
    terms = 2 * autocorrelation[:, :1] * autocorrelation[:, 1:]
    return np.sqrt(np.maximum((1 + terms.sum(axis=0)) / np.maximum(1 + share_inside @ terms, 0.1), 1))


def _forward_selection(columns: Floats, main: Floats, candidates: Floats, penalties: Floats) -> list[int]:
    """The candidates whose likelihood ratio for some column, -df log(1 - partial R^2), exceeds their penalty."""
    basis, chosen = orthonormal(main), []
    columns = normalised(residualised(columns, basis))
    candidates = normalised(residualised(candidates, basis))
    cross = candidates.T @ columns
    column_ss, candidate_ss = np.ones(columns.shape[1]), (candidates**2).sum(axis=0)  # residual sums of squares
    n_steps = min(len(main) // _ROWS_A_SELECTED_TERM, _MOST_SELECTED)
    for n_free in range(len(main) - basis.shape[1], 0, -1)[:n_steps]:
        partial_r2 = (cross**2 / np.maximum(column_ss, 1e-9)).max(axis=1) / np.maximum(candidate_ss, 1e-4)
        merit = -n_free * np.log(np.maximum(1 - partial_r2, 1e-12)) - penalties
        best = int(np.argmax(merit))
        if merit[best] <= 0:
            break
        chosen.append(best)
        # One Gram-Schmidt step sweeps the chosen term out of every sum.
        direction = normalised(residualised(candidates[:, [best]], basis))
        basis = np.hstack([basis, direction])
        on_candidates, on_columns = direction[:, 0] @ candidates, direction[:, 0] @ columns
        cross -= np.outer(on_candidates, on_columns)
        column_ss = column_ss - on_columns**2
        candidate_ss = candidate_ss - on_candidates**2
    return chosen


def _components(x: Floats) -> Floats:
    """A few principal components, large and small, to stand for all the columns."""
    x = x[:, x.any(axis=0)]
    components = orthonormal(x[:, :: -(-x.shape[1] // (2 * _N_COMPONENTS))])
    return components[:, :: -(-components.shape[1] // _N_COMPONENTS)]
