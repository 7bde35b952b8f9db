"""LDA for folds that each differ from one labelling in only a few rows, without forming any fold's covariance.

A fold's class moments are those of the whole class, less its withheld rows, give or take the rows that its own
median moves across. The weights then come from conjugate gradients, run on all folds together and preconditioned
with the average fold's inverse. With more features than rows, the cost of a step grows only with their number.

Several series of ratings are solved at once, their folds laid end to end. Axes are k (class), s (series),
p (feature), r (row that differs) and f (fold of any series). The folds come last because that axis is long, and
NumPy is slow along a short one.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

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
        self._columns, self._constant = self._z.T.copy(), ~z.any(axis=0, keepdims=True).T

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
        differing = folds.withheld.T.take(positions.ravel(), axis=1)
        change = -members.reshape(2, -1).take(series * len(self._z) + differing, axis=1).astype(self._type)
        if moved:
            differing = np.vstack([differing, moved[0].T])
            change = np.concatenate([change, moved[1].mT.copy()], axis=1, dtype=self._type)
        # The class means will lie before and after the rows, as they too enter the covariance as outer products.
        outer = self._columns.take(np.vstack([series, differing, series]), axis=1, mode="clip")
        rows, listed = outer[:, 1:-1], [_listed(member) for member in members]
        squares, totals = rows * rows, members.astype(self._type) @ self._powers
        sums = totals.mT.repeat(positions.shape[-1], axis=2)
        counts = sums[:, -1] + change.sum(axis=1)
        sound = counts.min(axis=0) >= MIN_FIT_ROWS
        if not sound.any():
            return np.full(positions.shape, np.nan)
        counts = np.maximum(counts, MIN_FIT_ROWS)
        means = (sums[:, :p] + np.einsum("krf,prf->kpf", change, rows)) / counts[:, None]
        variances = (sums[:, p:-1] + np.einsum("krf,prf->kpf", change, squares)) / counts[:, None] - means * means
        outer[:, 0], outer[:, -1] = means
        sound &= ~(variances + self._constant <= least_variance).any(axis=(0, 1))
        scatters = [_Scatter(self._z[own]) for own in listed]
        signs = np.zeros((2, *outer.shape[1:]), self._type)  # of each outer product in each class's scatter
        signs[:, 1:-1], signs[0, 0], signs[1, -1] = change, -counts[0], -counts[1]

        def spread(inverse: Floats) -> tuple[Floats, Floats]:
            fourth, frobenius = np.empty((2, *counts.shape), self._type)
            for k, own in enumerate((slice(-1), slice(1, None))):
                fourth[k] = _fourth_moment(self._powers[listed[k]], rows, squares, change[k], means[k], inverse[k].T)
                frobenius[k] = _frobenius(scatters[k], outer[:, own], signs[k, own], inverse[k].T)
            return fourth, frobenius / counts**2

        shrinkage, target = shrinking(counts, means.mT, variances.mT, self._settings, spread)
        prior = priors(counts, self._settings)
        ridge = np.einsum("kf,kpf->pf", prior * shrinkage, target.mT, order="C")
        sound &= (ridge > TINY_VARIANCE).all(axis=0)
        if not sound.any():
            return np.full(positions.shape, np.nan)

        # pooled covariance = sum over classes of share * scatter, plus the outer products that differ, plus ridge
        share = prior * (1 - shrinkage) / counts
        signed = np.einsum("kf,krf->rf", share, signs)

        def times_pooled(vectors: Floats) -> Floats:
            result = np.einsum("prf,rf->pf", outer, _along(outer, vectors) * signed)
            result += ridge * vectors
            for scatter, weight in zip(scatters, share, strict=True):
                result += weight * scatter.times(vectors)
            return result

        def usual(values: Floats) -> Floats:
            """(values, f) to each series' mean over its sound folds, (series, values), and 1 if it has none."""
            own = sound.reshape(n_series, -1).astype(self._type)
            total, count = np.einsum("vsf,sf->sv", values.reshape(-1, *own.shape), own), own.sum(axis=1)[:, None]
            return np.where(count > 0, total / np.maximum(count, 1), 1)

        sizes = np.maximum(totals[..., -1:], 1)
        scales = np.sqrt(usual(share * counts).T[..., None] / sizes)
        centred = [
            (own < len(folds.pool))[..., None] * scale[:, None] * (scatter.rows - mean[:, None])
            for own, scale, scatter, mean in zip(listed, scales, scatters, totals[..., :p] / sizes, strict=True)
        ]
        precondition = _inverse(np.concatenate(centred, axis=1), usual(ridge))
        weights = _conjugate_gradients(times_pooled, (means[1] - means[0]) * sound, precondition, tolerance)
        tested = self._columns.take(folds.test[positions.ravel()], axis=1)
        scores = _dots(tested, weights) + intercepts(weights.T, means.mT, prior)
        return np.where(sound, scores, np.nan).reshape(positions.shape)


def _listed(member: Bools) -> Ints:
    """The true rows of each series, (series, most), padded with the last row."""
    first = np.argsort(~member, axis=1, kind="stable")[:, : member.sum(axis=1).max()]
    return np.where(np.take_along_axis(member, first, axis=1), first, member.shape[1] - 1)


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("p...,p...->...", a, b)


def _along(rows: Floats, vectors: Floats) -> Floats:
    return np.einsum("prf,pf->rf", rows, vectors)


def _through(matrices: Floats, vectors: Floats) -> Floats:
    """Each series' matrix (series, q, p) times that series' vectors (p, ..., f), which gives (q, ..., f)."""
    n_series, q, p = matrices.shape
    result = np.empty((q, *vectors.shape[1:]), vectors.dtype)
    shape = (-1, n_series, vectors.shape[-1] // n_series) if n_series > 1 else (1, 1, -1)
    np.matmul(
        matrices, vectors.reshape(p, *shape).transpose(1, 2, 0, 3), result.reshape(q, *shape).transpose(1, 2, 0, 3)
    )
    return result


class _Scatter:
    """rows.T @ rows of each series, which is formed only where that is cheaper than going through the rows."""

    def __init__(self, rows: Floats) -> None:
        self.rows, self._tall = rows, 2 * rows.shape[1] > rows.shape[2]

    @cached_property
    def matrix(self) -> Floats:
        return self.rows.mT @ self.rows

    def times(self, vectors: Floats) -> Floats:
        if self._tall:
            return _through(self.matrix, vectors)
        return _through(self.rows.mT, _through(self.rows, vectors))

    def form(self, vectors: Floats) -> Floats:
        """v' S v for each of the `vectors` (p, ..., f)."""
        if self.rows.shape[1] > self.rows.shape[2]:
            return _dots(_through(self.matrix, vectors), vectors)
        through = _through(self.rows, vectors)
        return _dots(through, through)


def _fourth_moment(
    powers: Floats, rows: Floats, squares: Floats, change: Floats, means: Floats, inverse: Floats
) -> Floats:
    """A standardised row's squared norm is linear in (z, z^2, 1), so its square sums to a quadratic form."""
    linear, constant = -2 * means * inverse, _dots(means * means, inverse)
    norms = _along(rows, linear) + _along(squares, inverse) + constant
    return _Scatter(powers).form(np.vstack([linear, inverse, constant])) + _dots(change, norms * norms)


def _frobenius(scatter: _Scatter, outer: Floats, signs: Floats, inverse: Floats) -> Floats:
    """The squared norm of each fold's standardised scatter, which is the class's and a few outer products."""
    total = _dots(_through(np.square(scatter.matrix), inverse), inverse)
    scaled = outer * inverse[:, None]
    terms = 2 * scatter.form(scaled)
    for row, term in enumerate(terms):  # each pair of rows is met once, and counts twice
        pairs = np.square(_along(outer[:, row:], scaled[:, row]))
        term += 2 * _dots(pairs, signs[row:]) - pairs[0] * signs[row]
    return total + _dots(terms, signs)


def _inverse(rows: Floats, diagonal: Floats) -> Callable[[Floats], Floats]:
    """Multiplies vectors by the inverse of each series' rows.T @ rows + diagonal; through the rows, if fewer."""
    _, n_rows, p = rows.shape
    if n_rows >= p:
        inverse = np.linalg.inv(rows.mT @ rows + diagonal[:, None] * np.eye(p)).astype(rows.dtype)
        return lambda vectors: _through(inverse, vectors)
    scaled = rows / diagonal[:, None]
    lower = np.linalg.cholesky((scaled @ rows.mT).astype(float) + np.eye(n_rows))
    factor = np.array([dtrtri(each, lower=1)[0] for each in lower], rows.dtype) @ scaled  # a triangular inverse

    def times(vectors: Floats) -> Floats:
        plain = vectors.reshape(p, len(rows), -1) / diagonal.T[..., None]
        return plain.reshape(p, -1) - _through(factor.mT, _through(factor, vectors))

    return times


def _conjugate_gradients(
    times: Callable[[Floats], Floats], wanted: Floats, precondition: Callable[[Floats], Floats], tolerance: float
) -> Floats:
    """Solve times(x) = wanted, column by column. Columns that do not converge are NaN."""
    solution, residual, tiny = np.zeros_like(wanted), wanted.copy(), np.finfo(wanted.dtype).tiny
    direction = precondition(residual)
    size = _dots(residual, direction)
    goal = size * tolerance**2
    for _ in range(_MOST_STEPS):
        if not (size > goal).any():
            break
        image = times(direction)
        step = size / (_dots(direction, image) + tiny)
        solution += step * direction
        residual -= step * image
        nudged = precondition(residual)
        size, previous = _dots(residual, nudged), size
        direction *= size / (previous + tiny)
        direction += nudged
    solution[:, ~(np.abs(size) <= goal)] = np.nan
    return solution
