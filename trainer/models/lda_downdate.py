"""LDA for folds that each differ from one labelling in only a few rows, without forming any fold's covariance.

A fold's class moments are those of the whole class, less its withheld rows, give or take the rows that its own
median moves across. The weights then come from conjugate gradients, run on all folds together and preconditioned
with the average fold's inverse. With more features than rows, the cost of a step grows only with their number.

Several series of ratings are solved at once, their folds laid end to end. Axes are k (class), s (series),
f (fold of any series), r (row that differs) and p (feature).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.models.lda_moments import MIN_FIT_ROWS, TINY_VARIANCE, LdaSettings, intercepts, priors, shrinking
from trainer.validation.splits import Folds

_MOST_STEPS = 100
# For each precision: the residual to reach, relative to the difference of the class means; and the least variance,
# below which a far outlier leaves only rounding when it is taken out of a class's moments.
_LIMITS = {np.float64: (1e-9, 1e-4), np.float32: (1e-3, 1e-2)}


class Downdater:
    """Holds what does not depend on the labels, so that each shuffle reuses it.

    `rough` scores are good to about a thousandth of their spread and take a third of the time.
    """

    def __init__(self, z: Floats, folds: Folds, settings: LdaSettings, rough: bool = False) -> None:
        self._settings, self._folds = settings, folds
        self._type: Any = np.float32 if rough else np.float64
        self._z: Floats = np.vstack([z, np.zeros(z.shape[1])]).astype(self._type)  # the last row pads
        self._powers = np.column_stack([self._z, self._z**2, np.arange(len(self._z)) < len(z)])
        self._constant = ~z.any(axis=0)

    def scores(self, members: Bools, positions: Ints | slice, moved: tuple[Ints, Floats] | None = None) -> Floats:
        """Scores of the folds at `positions`, given the low and high rows (2, rows); NaN if they need a direct fit.

        For several series, `members` is (2, series, rows), and `positions` and the result are (series, folds).
        `moved` lists further rows (f, r) and what each fold adds to their membership: 1, 0 or -1 (2, f, r).
        """
        folds, (tolerance, least_variance) = self._folds, _LIMITS[self._type]
        positions = np.arange(len(folds))[positions]
        members = (members & folds.pool).reshape(2, -1, len(folds.pool))
        members = np.concatenate([members, np.zeros_like(members[..., :1])], axis=2)
        n_series, p = members.shape[1], self._z.shape[1]
        series = np.arange(n_series).repeat(positions.shape[-1])
        differing = folds.withheld[positions.ravel()]
        change = -members[:, series[:, None], differing].astype(self._type)
        if moved:
            differing = np.hstack([differing, moved[0]])
            change = np.concatenate([change, moved[1]], axis=2, dtype=self._type)
        rows, listed = self._z.take(differing, axis=0), [_listed(member) for member in members]
        squares, totals = rows * rows, members.astype(self._type) @ self._powers
        counts = totals[:, series, -1] + change.sum(axis=2)
        sound = counts.min(axis=0) >= MIN_FIT_ROWS
        if not sound.any():
            return np.full(positions.shape, np.nan)
        counts = np.maximum(counts, MIN_FIT_ROWS)
        means = (totals[:, series, :p] + _combined(change, rows)) / counts[..., None]
        variances = (totals[:, series, p:-1] + _combined(change, squares)) / counts[..., None] - means * means
        sound &= ~(variances + self._constant <= least_variance).any(axis=(0, 2))
        scatters = [_Scatter(self._z[own]) for own in listed]

        def spread(inverse: Floats) -> tuple[Floats, Floats]:
            found = [
                (
                    _fourth_moment(self._powers[listed[k]], rows, squares, change[k], means[k], inverse[k]),
                    _frobenius(scatters[k], rows, change[k], counts[k], means[k], inverse[k]),
                )
                for k in range(2)
            ]
            return np.array([pair[0] for pair in found]), np.array([pair[1] for pair in found])

        shrinkage, target = shrinking(counts, means, variances, self._settings, spread)
        prior = priors(counts, self._settings)
        ridge = ((prior * shrinkage)[..., None] * target).sum(axis=0)
        sound &= (ridge > TINY_VARIANCE).all(axis=1)
        if not sound.any():
            return np.full(positions.shape, np.nan)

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

        def usual(values: Floats) -> Floats:
            """(f, values) to each series' mean over its sound folds, and 1 if it has none."""
            own = sound.reshape(n_series, 1, -1).astype(self._type)
            total, count = (own @ values.reshape(n_series, own.shape[2], -1))[:, 0], own.sum(axis=2)
            return np.where(count > 0, total / np.maximum(count, 1), 1)

        sizes = np.maximum(totals[..., -1:], 1)
        scales = np.sqrt(usual((share * counts).T).T[..., None] / sizes)
        centred = [
            (own < len(folds.pool))[..., None] * scale[:, None] * (scatter.rows - mean[:, None])
            for own, scale, scatter, mean in zip(listed, scales, scatters, totals[..., :p] / sizes, strict=True)
        ]
        precondition = _inverse(np.concatenate(centred, axis=1), usual(ridge))
        weights = _conjugate_gradients(times_pooled, (means[1] - means[0]) * sound[:, None], precondition, tolerance)
        scores = _dots(self._z[folds.test[positions.ravel()]], weights) + intercepts(weights, means, prior)
        return np.where(sound, scores, np.nan).reshape(positions.shape)


def _listed(member: Bools) -> Ints:
    """The true rows of each series, (series, most), padded with the last row."""
    first = np.argsort(~member, axis=1, kind="stable")[:, : member.sum(axis=1).max()]
    return np.where(np.take_along_axis(member, first, axis=1), first, member.shape[1] - 1)


def _combined(change: Floats, rows: Floats) -> Floats:
    """(k, f, r) and (f, r, p) to (k, f, p)."""
    return change * rows[:, 0] if rows.shape[1] == 1 else (change.swapaxes(0, 1) @ rows).swapaxes(0, 1)


def _through(vectors: Floats, *matrices: Floats) -> Floats:
    """Each series' vectors, laid end to end, times that series' matrices (series, p, q)."""
    result = vectors.reshape(len(matrices[0]), -1, vectors.shape[1])
    for matrix in matrices:
        result = result @ matrix
    return result.reshape(len(vectors), -1)


class _Scatter:
    """rows.T @ rows of each series, which is formed only where that is cheaper than going through the rows."""

    def __init__(self, rows: Floats) -> None:
        self.rows, self._tall = rows, 2 * rows.shape[1] > rows.shape[2]

    @cached_property
    def matrix(self) -> Floats:
        return self.rows.mT @ self.rows

    def times(self, vectors: Floats) -> Floats:
        return _through(vectors, self.matrix) if self._tall else _through(vectors, self.rows.mT, self.rows)

    def form(self, vectors: Floats) -> Floats:
        """v' S v for each row of `vectors`."""
        if self.rows.shape[1] > self.rows.shape[2]:
            return _dots(_through(vectors, self.matrix), vectors)
        through = _through(vectors, self.rows.mT)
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
    if len(scatter.rows) == 1:  # a large problem, worth skipping the half of the rows that are the other class's
        own, crossed = np.flatnonzero(signed), np.zeros_like(signed)
        crossed.flat[own] = scatter.form(scaled.reshape(-1, rows.shape[2]).take(own, axis=0))
    else:
        crossed = scatter.form(scaled.reshape(-1, rows.shape[2])).reshape(signed.shape)
    whole = _dots(_through(inverse, np.square(scatter.matrix)), inverse)
    return (whole + _dots((signed[:, None] @ inner)[:, 0] + 2 * crossed, signed)) / counts**2


def _inverse(rows: Floats, diagonal: Floats) -> Callable[[Floats], Floats]:
    """Multiplies vectors by the inverse of each series' rows.T @ rows + diagonal; through the rows, if fewer."""
    _, n_rows, p = rows.shape
    if n_rows >= p:
        inverse = np.linalg.inv(rows.mT @ rows + diagonal[:, None] * np.eye(p)).astype(rows.dtype)
        return lambda vectors: _through(vectors, inverse)
    scaled = rows / diagonal[:, None]
    half = np.linalg.inv(np.linalg.cholesky((scaled @ rows.mT).astype(float) + np.eye(n_rows)))
    factor = half.astype(rows.dtype) @ scaled

    def times(vectors: Floats) -> Floats:
        plain = vectors.reshape(len(rows), -1, p) / diagonal[:, None]
        return plain.reshape(-1, p) - _through(vectors, factor.mT, factor)

    return times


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
