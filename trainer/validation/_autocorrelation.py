"""Autocorrelation at uneven times, and prewhitening: an Ornstein-Uhlenbeck level plus white noise.

For unit variance, cov(t, s) = share * exp(-|t - s| / tau) + (1 - share) * [t is s].
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from edge.arrays import Floats

# The grid of the fit. Time constants run from a burst of reports to a whole study, about half a decade apart.
_TAUS_DAYS = (0.02, 0.07, 0.2, 0.6, 2.0, 6.0, 20.0, 100.0)
_SHARES = (0.15, 0.35, 0.6, 0.8, 0.93, 0.99)
_STILL_CORRELATED = 0.25  # the innovations' lag-1 autocorrelation from which another pass is made
_MOST_PASSES = 3  # each can remove one order of smoothness

Whiten = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Autocorrelation:
    """`share` of the variance is the level, whose time constant tau is `memory_days`."""

    memory_days: float = 1.0
    share: float = 0.0

    def factors(self, days: Floats) -> tuple[Floats, Floats]:
        """The AR(1) coefficient between consecutive rows, phi = exp(-gap / tau), and a banded Cholesky factor.

        That is of the covariance of x[i] - phi[i] x[i - 1], which is tridiagonal, so everything takes O(rows).
        """
        phi, noise = np.exp(-np.diff(days) / self.memory_days), 1 - self.share
        bands = np.ones((2, len(days)), order="F")
        bands[0, 1:] = self.share * (1 - phi**2) + noise * (1 + phi**2)
        bands[1, :-1] = -phi * noise
        return phi[:, None], dpbtrf(bands, lower=1)[0]

    def innovations(self, columns: Floats, days: Floats) -> Floats:
        """Standardised one-step prediction errors, as a Kalman filter gives them: (rows, columns)."""
        return _innovations(columns, *self.factors(days))

    def solve(self, columns: Floats, days: Floats) -> Floats:
        """C^-1 columns, for the correlation matrix C. With W the whitening filter, that is W' W columns."""
        phi, cholesky = self.factors(days)
        result = np.array(dtbtrs(cholesky, _innovations(columns, phi, cholesky), uplo="L", trans="T")[0])
        result[:-1] -= phi * result[1:]
        return result

    def series(self, innovations: Floats, days: Floats) -> Floats:
        """The inverse of `innovations`: white noise in, a series with this autocorrelation out."""
        phi, cholesky = self.factors(days)
        differences = cholesky[0, :, None] * innovations
        differences[1:] += cholesky[1, :-1, None] * innovations[:-1]
        bands = np.array([np.ones(len(days)), np.append(-phi, 0)])
        return np.asarray(dtbtrs(bands, differences, uplo="L")[0])


def _innovations(columns: Floats, phi: Floats, cholesky: Floats) -> Floats:
    differences = np.array(columns, dtype=float, order="F")
    differences[1:] -= phi * columns[:-1]
    return np.asarray(dtbtrs(cholesky, differences, uplo="L", overwrite_b=1)[0]) if differences.size else differences


def fit_autocorrelation(columns: Floats, terms: Floats, days: Floats) -> Autocorrelation:
    """The one that `columns` share once `terms` are regressed out, by restricted maximum likelihood (REML).

    With each column's variance profiled out, -2 log L = (n - p) log RSS + log|C| + log|X' C^-1 X|.
    """
    basis = orthonormal(terms)
    n_rows, n_terms = basis.shape
    both = np.asfortranarray(np.hstack([basis, columns]))
    grid = [Autocorrelation(), *(Autocorrelation(*pair) for pair in product(_TAUS_DAYS, _SHARES))]
    grams = np.empty((len(grid), n_terms, both.shape[1]))
    total_ss = np.empty((len(grid), columns.shape[1]))
    log_determinants = np.empty(len(grid))
    for index, model in enumerate(grid):
        phi, cholesky = model.factors(days)
        white = _innovations(both, phi, cholesky)
        grams[index] = white[:, :n_terms].T @ white
        total_ss[index] = np.einsum("rc,rc->c", white[:, n_terms:], white[:, n_terms:])
        log_determinants[index] = 2 * np.log(cholesky[0]).sum()
    information, cross = grams[..., :n_terms], grams[..., n_terms:]
    residual_ss = np.maximum(total_ss - (cross * np.linalg.solve(information, cross)).sum(axis=1), 1e-12)
    deviances = (n_rows - n_terms) * np.log(residual_ss).mean(axis=1) + log_determinants
    return grid[int(np.argmin(deviances + np.linalg.slogdet(information)[1]))]


def whitener(columns: Floats, terms: Floats, days: Floats) -> Whiten:
    """The prewhitening filter for `columns`. A smooth series, or one with two time constants, takes several passes."""
    passes: list[Autocorrelation] = []
    for _ in range(_MOST_PASSES):
        passes.append(fit_autocorrelation(columns, terms, days))
        columns = passes[-1].innovations(columns, days)
        terms = passes[-1].innovations(terms, days)
        basis = orthonormal(terms)
        residuals = columns - basis @ (basis.T @ columns)
        if np.sum(residuals[1:] * residuals[:-1]) <= _STILL_CORRELATED * np.sum(residuals**2):
            break

    def whiten(values: Floats) -> Floats:
        for model in passes:
            values = model.innovations(values, days)
        return values

    return whiten


def orthonormal(terms: Floats) -> Floats:
    """An orthonormal basis of `terms`, which may be collinear."""
    basis, singular_values, _ = np.linalg.svd(terms, full_matrices=False)
    return basis[:, singular_values > 1e-7 * singular_values.max(initial=0)]
