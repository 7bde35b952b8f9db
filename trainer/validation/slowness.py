"""How long a series remembers, at uneven times: a level that wanders and returns, plus independent noise."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from edge.arrays import Floats

_MEMORIES_DAYS = (0.02, 0.07, 0.2, 0.6, 2.0, 6.0, 20.0, 100.0)
_SHARES = (0.15, 0.35, 0.6, 0.8, 0.93, 0.99)
_STILL_SLOW = 0.25  # the correlation of neighbouring surprises from which another pass is made
_MOST_PASSES = 3

Whiten = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Slowness:
    """`share` of the variance is a level (an Ornstein-Uhlenbeck process) that forgets over `memory_days`."""

    memory_days: float = 1.0
    share: float = 0.0

    def _factors(self, days: Floats) -> tuple[Floats, Floats]:
        """What each row keeps of the last. Less that, the covariance is tridiagonal: also its Cholesky factor."""
        kept, noise = np.exp((days[:-1] - days[1:]) / self.memory_days), 1 - self.share
        bands = np.ones((2, len(days)), order="F")
        bands[0, 1:] = self.share * (1 - kept**2) + noise * (1 + kept**2)
        bands[1, :-1] = -kept * noise
        return kept[:, None], dpbtrf(bands, lower=1)[0]

    def surprises(self, columns: Floats, days: Floats) -> Floats:
        """Each row less what the earlier rows predict of it, scaled to equal variance: (rows, columns)."""
        return _surprises(columns, *self._factors(days))

    def series(self, surprises: Floats, days: Floats) -> Floats:
        """The inverse of `surprises`: independent values in, a series of this slowness out."""
        kept, factor = self._factors(days)
        steps = factor[0, :, None] * surprises
        steps[1:] += factor[1, :-1, None] * surprises[:-1]
        bands = np.array([np.ones(len(days)), np.append(-kept, 0)])
        return np.asarray(dtbtrs(bands, steps, uplo="L")[0])


def _surprises(columns: Floats, kept: Floats, factor: Floats) -> Floats:
    steps = np.array(columns, dtype=float, order="F")
    steps[1:] -= kept * columns[:-1]
    return np.asarray(dtbtrs(factor, steps, uplo="L", overwrite_b=1)[0]) if steps.size else steps


def fit_slowness(columns: Floats, terms: Floats, days: Floats) -> Slowness:
    """The slowness that `columns` share once `terms` are regressed out, by restricted maximum likelihood."""
    basis = orthonormal(terms)
    both, (n_rows, n_terms) = np.asfortranarray(np.hstack([basis, columns])), basis.shape
    choices = [Slowness(), *(Slowness(*pair) for pair in product(_MEMORIES_DAYS, _SHARES))]
    grams, volumes = np.empty((len(choices), n_terms, both.shape[1])), np.empty(len(choices))
    squares = np.empty((len(choices), columns.shape[1]))
    for index, choice in enumerate(choices):
        kept, factor = choice._factors(days)
        white = _surprises(both, kept, factor)
        grams[index], volumes[index] = white[:, :n_terms].T @ white, 2 * np.log(factor[0]).sum()
        squares[index] = np.einsum("rc,rc->c", white[:, n_terms:], white[:, n_terms:])
    own, cross = grams[..., :n_terms], grams[..., n_terms:]
    left = np.maximum(squares - (cross * np.linalg.solve(own, cross)).sum(axis=1), 1e-12)
    costs = (n_rows - n_terms) * np.log(left).mean(axis=1) + volumes + np.linalg.slogdet(own)[1]
    return choices[int(np.argmin(costs))]


def whitener(columns: Floats, terms: Floats, days: Floats) -> Whiten:
    """The filter that leaves `columns` without memory. A smooth series, or one with two paces, takes several passes."""
    passes: list[Slowness] = []
    for _ in range(_MOST_PASSES):
        passes.append(fit_slowness(columns, terms, days))
        columns, terms = passes[-1].surprises(columns, days), passes[-1].surprises(terms, days)
        left = columns - (basis := orthonormal(terms)) @ (basis.T @ columns)
        if np.sum(left[1:] * left[:-1]) <= _STILL_SLOW * np.sum(left**2):
            break

    def whiten(values: Floats) -> Floats:
        for each in passes:
            values = each.surprises(values, days)
        return values

    return whiten


def orthonormal(terms: Floats) -> Floats:
    """Orthonormal columns that span `terms`, which may repeat each other."""
    basis, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return basis[:, sizes > 1e-7 * sizes.max(initial=0)]
