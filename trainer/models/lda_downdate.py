"""LDA for folds that each lack only a few rows, without forming any fold's covariance.

A fold's class moments are those of the whole class less its withheld rows. The weights then come from
conjugate gradients, run on all folds together and preconditioned with the average fold's inverse.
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

_TOLERANCE = 1e-11  # on the residual, relative to the difference of the class means


class Downdater:
    """Holds what does not depend on the labels, so that each shuffle reuses it."""

    def __init__(self, z: Floats, folds: Folds, settings: LdaSettings) -> None:
        self._settings, self._pool, self._withheld = settings, folds.pool, folds.withheld
        self._n_features = z.shape[1]
        self._powers = np.column_stack([z, z**2, np.ones(len(z))])
        self._withheld_powers = np.vstack([self._powers, np.zeros(self._powers.shape[1])])[folds.withheld]
        self._withheld_rows = np.ascontiguousarray(self._withheld_powers[..., : self._n_features])
        self._test = z[folds.test]

    def scores(self, members: Bools, positions: Ints | slice) -> Floats:
        """Scores of the folds at `positions`, given the low and high rows (2, rows); NaN if they need a direct fit."""
        p, settings, test = self._n_features, self._settings, self._test[positions]
        rows, powers = self._withheld_rows[positions], self._withheld_powers[positions]
        members = members & self._pool
        gone = np.pad(members, ((0, 0), (0, 1)))[:, self._withheld[positions]].astype(float)
        grams = np.stack([(own := self._powers[member]).T @ own for member in members])
        sums = np.ascontiguousarray(grams[:, None, -1] - (gone.swapaxes(0, 1) @ powers).swapaxes(0, 1))
        counts = sums[..., -1]
        if counts.min() < MIN_FIT_ROWS:
            return np.full(len(test), np.nan)
        means = sums[..., :p] / counts[..., None]
        variances = sums[..., p:-1] / counts[..., None] - means**2
        if variances.min() <= TINY_VARIANCE:
            return np.full(len(test), np.nan)
        scatters = np.ascontiguousarray(grams[:, :p, :p])

        if settings.shrinkage == "auto":
            inverse, target = 1 / variances, variances
            fourth = _fourth_moment(grams, powers, gone, means, inverse)
            frobenius = _frobenius(scatters, rows, gone, counts, means, inverse)
            shrinkage = ledoit_wolf(counts, fourth, frobenius, p, p)
        else:
            scale = feature_scale(counts, means, variances, settings)
            target = (variances / scale).mean(axis=2, keepdims=True) * scale
            shrinkage = np.full_like(counts, settings.shrinkage)

        # pooled covariance = sum over classes of share * scatter, less the removed rows' outer products, plus ridge
        prior = priors(counts, settings)
        ridge = np.einsum("kf,kfp->fp", prior * shrinkage, target)
        if ridge.min() <= TINY_VARIANCE:
            return np.full(len(test), np.nan)
        share = prior * (1 - shrinkage) / counts
        removed = np.concatenate([rows, means.swapaxes(0, 1)], axis=1)
        removed_share = np.hstack([np.einsum("kf,kfr->fr", share, gone), (share * counts).T])
        weighted = removed * removed_share[..., None]
        wide_share = np.repeat(share[..., None], p, axis=2)

        def times_pooled(vectors: Floats) -> Floats:
            whole = vectors @ scatters
            whole *= wide_share
            result = ridge * vectors
            result += whole[0]
            result += whole[1]
            result -= ((removed @ vectors[..., None]).mT @ weighted)[:, 0]
            return result

        average = np.tensordot(share.mean(axis=1), scatters, 1) + np.diag(ridge.mean(axis=0))
        average -= removed.reshape(-1, p).T @ weighted.reshape(-1, p) / len(test)
        weights = _conjugate_gradients(times_pooled, means[1] - means[0], np.linalg.inv(average))
        return np.einsum("fp,fp->f", test, weights) + intercepts(weights, means, prior)


def _fourth_moment(grams: Floats, powers: Floats, gone: Floats, means: Floats, inverse: Floats) -> Floats:
    """A standardised row's squared norm is linear in (z, z^2, 1), so its square sums to a quadratic form."""
    scaled = means * inverse
    form = np.concatenate([-2 * scaled, inverse, np.einsum("kfp,kfp->kf", means, scaled)[..., None]], axis=2)
    withheld_norms = powers @ form.transpose(1, 2, 0)
    return np.einsum("kfq,kfq->kf", form @ grams, form) - np.einsum("kfr,frk->kf", gone, withheld_norms**2)


def _frobenius(scatters: Floats, rows: Floats, gone: Floats, counts: Floats, means: Floats, inverse: Floats) -> Floats:
    """The squared norm of each fold's correlation matrix, which is a scatter matrix less a few outer products."""
    result = np.einsum("kfp,kfp->kf", inverse @ scatters**2, inverse)
    for k, scatter in enumerate(scatters):
        removed = np.concatenate([rows * gone[k, ..., None], (means[k] * counts[k, :, None] ** 0.5)[:, None]], axis=1)
        scaled = removed * inverse[k, :, None]
        crossed = scaled.reshape(-1, len(scatter)) @ scatter
        inner = scaled @ removed.mT
        result[k] += np.einsum("fab,fab->f", inner, inner)
        result[k] -= 2 * np.einsum("fi,fi->f", crossed.reshape(len(rows), -1), scaled.reshape(len(rows), -1))
    return result / counts**2


def _conjugate_gradients(times: Callable[[Floats], Floats], wanted: Floats, preconditioner: Floats) -> Floats:
    """Solve times(x) = wanted, row by row. Rows that do not converge are NaN."""
    solution, residual = np.zeros_like(wanted), wanted.copy()
    direction = residual @ preconditioner
    size = np.einsum("fp,fp->f", residual, direction)
    goal = size * _TOLERANCE**2
    for _ in range(2 * wanted.shape[1] + 10):
        if (size <= goal).all():
            break
        image = times(direction)
        step = (size / (np.einsum("fp,fp->f", direction, image) + 1e-300))[:, None]
        solution += step * direction
        residual -= step * image
        nudged = residual @ preconditioner
        size, previous = np.einsum("fp,fp->f", residual, nudged), size
        direction *= (size / (previous + 1e-300))[:, None]
        direction += nudged
    solution[~(size <= goal)] = np.nan
    return solution
