"""LDA for folds that each lack only a few rows, without forming any fold's covariance.

A fold's class moments are those of the whole class less its withheld rows. The weights then come from
conjugate gradients, run on all folds together and preconditioned with the average fold's inverse.

Axes are k (class), r (withheld row), p and q (features) and f (fold). Folds come last, so that NumPy's
inner loops are long.
"""

from collections.abc import Callable

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.models.lda_moments import (
    MIN_FIT_ROWS,
    TINY_VARIANCE,
    LdaSettings,
    feature_scale,
    intercepts,
    ledoit_wolf,
    priors,
)
from trainer.validation.splits import Folds

_TOLERANCE = 1e-9  # on the residual, relative to the difference of the class means


class Downdater:
    """Holds what does not depend on the labels, so that each shuffle reuses it."""

    def __init__(self, z: Floats, folds: Folds, settings: LdaSettings) -> None:
        self._settings, self._pool = settings, folds.pool
        self._withheld = np.ascontiguousarray(folds.withheld.T)
        self._powers = np.column_stack([z, z**2, np.ones(len(z))])
        padded = np.vstack([self._powers, np.zeros(self._powers.shape[1])])
        self._withheld_powers = np.ascontiguousarray(padded[self._withheld].swapaxes(1, 2))
        self._test = np.ascontiguousarray(z[folds.test].T)

    def scores(self, members: Bools, positions: Ints | slice) -> Floats:
        """Scores of the folds at `positions`, given the low and high rows (2, rows); NaN if they need a direct fit."""
        settings, test = self._settings, self._test[:, positions]
        p, n_folds = test.shape
        powers = np.ascontiguousarray(self._withheld_powers[..., positions])
        members = members & self._pool
        gone = np.hstack([members, np.zeros((2, 1))]).take(self._withheld[:, positions], axis=1)
        grams = np.stack([(own := self._powers[member]).T @ own for member in members])
        sums = grams[:, -1, :, None] - np.einsum("krf,rpf->kpf", gone, powers)
        counts = sums[:, -1]
        if counts.min() < MIN_FIT_ROWS:
            return np.full(n_folds, np.nan)
        sums = sums * (1 / counts[:, None])
        means = sums[:, :p]
        variances = sums[:, p:-1] - means * means
        if variances.min() <= TINY_VARIANCE:
            return np.full(n_folds, np.nan)
        scatters, rows = np.ascontiguousarray(grams[:, :p, :p]), powers[:, :p]

        if settings.shrinkage == "auto":
            inverse, target = 1 / variances, variances
            fourth = _fourth_moment(grams, powers, gone, means, inverse)
            frobenius = _frobenius(scatters, rows, gone, counts, means, inverse)
            shrinkage = ledoit_wolf(counts, fourth, frobenius, p, p)
        else:
            scale = feature_scale(counts, means.mT, variances.mT, settings).T
            target = (variances / scale).mean(axis=1, keepdims=True) * scale
            shrinkage = np.full_like(counts, settings.shrinkage)

        # pooled covariance = sum over classes of share * scatter, less the removed rows' outer products, plus ridge
        prior = priors(counts, settings)
        ridge = np.einsum("kf,kpf->pf", prior * shrinkage, target)
        if ridge.min() <= TINY_VARIANCE:
            return np.full(n_folds, np.nan)
        share = prior * (1 - shrinkage) / counts
        removed = np.concatenate([rows, means])
        removed *= np.sqrt(np.vstack([np.einsum("kf,krf->rf", share, gone), share * counts]))[:, None]
        stacked = scatters.reshape(2 * p, p)

        def times_pooled(vectors: Floats) -> Floats:
            result = np.einsum("kf,kpf->pf", share, (stacked @ vectors).reshape(2, p, n_folds))
            result += ridge * vectors
            result -= np.einsum("rf,rpf->pf", np.einsum("rpf,pf->rf", removed, vectors), removed)
            return result

        average = np.tensordot(share.mean(axis=1), scatters, 1) + np.diag(ridge.mean(axis=1))
        average -= (removed @ removed.mT).sum(axis=0) / n_folds
        weights = _conjugate_gradients(times_pooled, means[1] - means[0], np.linalg.inv(average))
        return _dots(test, weights) + intercepts(weights.T, means.mT, prior)


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("...pf,...pf->...f", a, b)


def _fourth_moment(grams: Floats, powers: Floats, gone: Floats, means: Floats, inverse: Floats) -> Floats:
    """A standardised row's squared norm is linear in (z, z^2, 1), so its square sums to a quadratic form."""
    scaled = means * inverse
    form = np.concatenate([-2 * scaled, inverse, _dots(means, scaled)[:, None]], axis=1)
    return _dots(grams @ form, form) - _dots(gone, np.einsum("kpf,rpf->krf", form, powers) ** 2)


def _frobenius(scatters: Floats, rows: Floats, gone: Floats, counts: Floats, means: Floats, inverse: Floats) -> Floats:
    """The squared norm of each fold's correlation matrix, which is a scatter matrix less a few outer products."""
    result = _dots(scatters**2 @ inverse, inverse)
    for k, scatter in enumerate(scatters):
        removed = np.concatenate([rows, means[k, None]])
        weight = np.vstack([gone[k], counts[k]])
        scaled = removed * inverse[k]
        inner = np.einsum("rpf,spf->rsf", scaled, removed)
        result[k] += _dots(_dots(inner**2, weight) - 2 * _dots(scatter @ scaled, scaled), weight)
    return result / counts**2


def _conjugate_gradients(times: Callable[[Floats], Floats], wanted: Floats, preconditioner: Floats) -> Floats:
    """Solve times(x) = wanted, column by column. Columns that do not converge are NaN."""
    solution, residual = np.zeros_like(wanted), wanted.copy()
    direction = preconditioner @ residual
    size = _dots(residual, direction)
    goal = size * _TOLERANCE**2
    for _ in range(2 * len(wanted) + 10):
        if (size <= goal).all():
            break
        image = times(direction)
        step = size / (_dots(direction, image) + 1e-300)
        solution += step * direction
        image *= step
        residual -= image
        nudged = preconditioner @ residual
        size, previous = _dots(residual, nudged), size
        direction *= size / (previous + 1e-300)
        direction += nudged
    solution[:, ~(size <= goal)] = np.nan
    return solution
