"""LDA for folds that each differ from one labelling in only a few rows, without forming any fold's covariance.

A fold's class moments are those of the whole class, less its withheld rows, give or take the rows that its own
median moves across. The weights then come from conjugate gradients, run on all folds together and preconditioned
with the average fold's inverse. With more features than rows, the cost of a step grows only with their number.

Axes are k (class), f (fold), r (row that differs) and p (feature).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.models.lda_moments import MIN_FIT_ROWS, TINY_VARIANCE, LdaSettings, intercepts, priors, shrinking
from trainer.validation.splits import Folds

_MOST_STEPS = 100
# For each precision: the residual to reach, relative to the difference of the class means; and the least variance.
_LIMITS = {np.float64: (1e-9, TINY_VARIANCE), np.float32: (1e-3, 1e-2)}


class Downdater:
    """Holds what does not depend on the labels, so that each shuffle reuses it.

    `rough` scores are good to about a thousandth of their spread and take a third of the time.
    """

    def __init__(self, z: Floats, folds: Folds, settings: LdaSettings, rough: bool = False) -> None:
        self._settings, self._folds, self._type = settings, folds, np.float32 if rough else np.float64
        self._z = np.vstack([z, np.zeros(z.shape[1])]).astype(self._type)  # the last row pads
        self._powers = np.column_stack([self._z, self._z**2, np.ones(len(self._z), self._type)])
        self._constant = ~z.any(axis=0)

    def scores(self, members: Bools, positions: Ints | slice, moved: tuple[Ints, Floats] | None = None) -> Floats:
        """Scores of the folds at `positions`, given the low and high rows (2, rows); NaN if they need a direct fit.

        `moved` lists further rows (folds, r) and what each fold adds to their membership: 1, 0 or -1 (2, folds, r).
        """
        folds, (tolerance, least_variance) = self._folds, _LIMITS[self._type]
        members = np.column_stack([members & folds.pool, [False, False]])
        differing = folds.withheld[positions]
        change = -members.astype(self._type).take(differing, axis=1)
        if moved:
            differing = np.hstack([differing, moved[0]])
            change = np.concatenate([change, moved[1]], axis=2, dtype=self._type)
        p, rows = self._z.shape[1], self._z.take(differing, axis=0)
        squares, powers = rows * rows, [self._powers[member] for member in members]
        totals = np.array([own.sum(axis=0) for own in powers])
        counts = totals[:, -1:] + change.sum(axis=2)
        failed = np.full(len(rows), np.nan)
        if min(counts.min(), totals[:, -1].min()) < MIN_FIT_ROWS:
            return failed
        by_fold = change.swapaxes(0, 1)
        means = (totals[:, None, :p] + (by_fold @ rows).swapaxes(0, 1)) / counts[..., None]
        variances = (totals[:, None, p:-1] + (by_fold @ squares).swapaxes(0, 1)) / counts[..., None] - means * means
        sound = (variances + self._constant).min(axis=(0, 2)) > least_variance
        scatters = [_Scatter(self._z[member]) for member in members]

        def spread(inverse: Floats) -> tuple[Floats, Floats]:
            found = [
                (
                    _fourth_moment(powers[k], rows, squares, change[k], means[k], inverse[k]),
                    _frobenius(scatters[k], rows, change[k], counts[k], means[k], inverse[k]),
                )
                for k in range(2)
            ]
            return np.array([pair[0] for pair in found]), np.array([pair[1] for pair in found])

        shrinkage, target = shrinking(counts, means, variances, self._settings, spread)
        prior = priors(counts, self._settings)
        ridge = ((prior * shrinkage)[..., None] * target).sum(axis=0)
        sound &= ridge.min(axis=1) > TINY_VARIANCE
        if not sound.any():
            return failed

        # pooled covariance = sum over classes of share * scatter, plus the outer products that differ, plus ridge
        share = prior * (1 - shrinkage) / counts
        outer = np.concatenate([rows, means.swapaxes(0, 1)], axis=1)
        signed = np.hstack([(share[..., None] * change).sum(axis=0), -(share * counts).T])[:, None]

        def times_pooled(vectors: Floats) -> Floats:
            result = ((vectors[:, None] @ outer.mT * signed) @ outer)[:, 0]
            result += ridge * vectors
            for scatter, weight in zip(scatters, share, strict=True):
                result += weight[:, None] * scatter.times(vectors)
            return result

        scales = np.sqrt((share * counts)[:, sound].mean(axis=1) / totals[:, -1])
        average = np.vstack([k * (s.rows - s.rows.mean(axis=0)) for k, s in zip(scales, scatters, strict=True)])
        wanted = (means[1] - means[0]) * sound[:, None]
        weights = _conjugate_gradients(times_pooled, wanted, _inverse(average, ridge[sound].mean(axis=0)), tolerance)
        scores = _dots(self._z[folds.test[positions]], weights) + intercepts(weights, means, prior)
        return np.where(sound, scores, failed)


class _Scatter:
    """rows.T @ rows, which is formed only where that is cheaper than going through the rows."""

    def __init__(self, rows: Floats) -> None:
        self.rows, self._tall = rows, 2 * len(rows) > rows.shape[1]

    @cached_property
    def matrix(self) -> Floats:
        return self.rows.T @ self.rows

    def times(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix if self._tall else vectors @ self.rows.T @ self.rows

    def form(self, vectors: Floats) -> Floats:
        """v' S v for each row of `vectors`."""
        if len(self.rows) > self.rows.shape[1]:
            return _dots(vectors @ self.matrix, vectors)
        through = vectors @ self.rows.T
        return _dots(through, through)


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("...p,...p->...", a, b)


def _fourth_moment(
    powers: Floats, rows: Floats, squares: Floats, change: Floats, means: Floats, inverse: Floats
) -> Floats:
    """A standardised row's squared norm is linear in (z, z^2, 1), so its square sums to a quadratic form."""
    linear, constant = -2 * means * inverse, _dots(means * means, inverse)[:, None]
    norms = (rows @ linear[..., None] + squares @ inverse[..., None])[..., 0] + constant
    return _Scatter(powers).form(np.hstack([linear, inverse, constant])) + _dots(change, norms * norms)


def _frobenius(
    scatter: _Scatter, rows: Floats, change: Floats, counts: Floats, means: Floats, inverse: Floats
) -> Floats:
    """The squared norm of each fold's correlation matrix, which is a scatter matrix and a few outer products."""
    outer, signed = np.concatenate([rows, means[:, None]], axis=1), np.column_stack([change, -counts])
    scaled = outer * inverse[:, None]
    inner = scaled @ outer.mT
    inner *= inner
    own, crossed = np.flatnonzero(signed), np.zeros_like(signed)  # about half the rows are the other class's
    crossed.flat[own] = scatter.form(scaled.reshape(-1, rows.shape[2]).take(own, axis=0))
    whole = _dots(inverse @ np.square(scatter.matrix), inverse)
    return (whole + _dots((signed[:, None] @ inner)[:, 0] + 2 * crossed, signed)) / counts**2


def _inverse(rows: Floats, diagonal: Floats) -> Callable[[Floats], Floats]:
    """Multiplies vectors by the inverse of rows.T @ rows + diagonal; through the rows, if they are the fewer."""
    if len(rows) >= len(diagonal):
        inverse = np.linalg.inv(rows.T @ rows + np.diag(diagonal))
        return lambda vectors: vectors @ inverse
    scaled = rows / diagonal
    half = np.linalg.inv(np.linalg.cholesky((scaled @ rows.T).astype(float) + np.eye(len(rows))))
    factor = half.astype(rows.dtype) @ scaled
    return lambda vectors: vectors / diagonal - vectors @ factor.T @ factor


def _conjugate_gradients(
    times: Callable[[Floats], Floats], wanted: Floats, precondition: Callable[[Floats], Floats], tolerance: float
) -> Floats:
    """Solve times(x) = wanted, row by row. Rows that do not converge are NaN."""
    solution, residual, tiny = np.zeros_like(wanted), wanted.copy(), np.finfo(wanted.dtype).tiny
    direction = precondition(residual)
    size = _dots(residual, direction)
    goal = size * tolerance**2
    for _ in range(_MOST_STEPS):
        if not (size > goal).any():
            break
        image = times(direction)
        step = (size / (_dots(direction, image) + tiny))[:, None]
        solution += step * direction
        residual -= step * image
        nudged = precondition(residual)
        size, previous = _dots(residual, nudged), size
        direction *= (size / (previous + tiny))[:, None]
        direction += nudged
    solution[~(np.abs(size) <= goal)] = np.nan
    return solution
