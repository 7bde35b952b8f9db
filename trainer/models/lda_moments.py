"""scikit-learn's shrinkage LDA, written in class moments so that many folds are fitted at once."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge.arrays import Bools, Floats, Ints

MIN_FIT_ROWS = 2  # in each class
TINY_VARIANCE = 1e-10  # of a z-scored feature: below this it is constant
_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class LdaSettings:
    """With `scale_in_fold` off, a fixed shrinkage acts on features z-scored over all rows, as in the study."""

    shrinkage: float | Literal["auto"] = "auto"
    equal_priors: bool = True
    scale_in_fold: bool = True


def priors(counts: Floats, settings: LdaSettings) -> Floats:
    """(2, folds), from the classes' counts."""
    return np.full_like(counts, 0.5) if settings.equal_priors else counts / counts.sum(axis=0)


def feature_scale(counts: Floats, means: Floats, variances: Floats, settings: LdaSettings) -> Floats:
    """The variance that each fold's scaler divides by: (folds, features)."""
    if not settings.scale_in_fold:
        return np.ones_like(means[0])
    share = (counts / counts.sum(axis=0))[..., None]
    total = (share * variances).sum(axis=0) + share[0] * share[1] * (means[1] - means[0]) ** 2
    return np.where(total > TINY_VARIANCE, total, 1.0)


def ledoit_wolf(counts: Floats, fourth: Floats, frobenius: Floats, trace: Floats | int, n_features: int) -> Floats:
    """Ledoit and Wolf's (2004) shrinkage of a correlation matrix with this trace and squared Frobenius norm.

    `fourth` is the sum over rows of the squared row norm, squared again.
    """
    noise = (fourth / counts - frobenius) / counts
    spread = frobenius - trace**2 / n_features
    return np.clip(noise / np.maximum(spread, 1e-300), 0, 1) if n_features > 1 else np.zeros_like(counts)


def intercepts(weights: Floats, means: Floats, prior: Floats) -> Floats:
    return np.log(prior[1] / prior[0]) - np.einsum("fp,fp->f", weights, means[0] + means[1]) / 2


def fit_folds(z: Floats, members: Bools | Ints, settings: LdaSettings) -> tuple[Floats, Floats]:
    """Weights (folds, features) and intercepts, from each fold's low and high rows (2, folds, rows).

    A whole number counts a row that many times. Both are NaN for a fold with too few rows of a class.
    """
    weights, intercept = np.full((members.shape[1], z.shape[1]), np.nan), np.full(members.shape[1], np.nan)
    fittable = np.flatnonzero((members.sum(axis=2) >= MIN_FIT_ROWS).all(axis=0))
    step = max(1, _CHUNK_VALUES // (z.shape[1] * max(z.shape)))
    for start in range(0, len(fittable), step):
        chunk = fittable[start : start + step]
        weights[chunk], intercept[chunk] = _fit(z, members[:, chunk].astype(float), settings)
    return weights, intercept


def _fit(z: Floats, members: Floats, settings: LdaSettings) -> tuple[Floats, Floats]:
    n_features = z.shape[1]
    counts = members.sum(axis=2)
    means = members @ z / counts[..., None]
    raw = (members[:, :, None, :] * z.T).reshape(-1, len(z)) @ z
    covariances = raw.reshape(*means.shape, n_features) / counts[..., None, None]
    covariances -= means[..., :, None] * means[..., None, :]
    variances = np.diagonal(covariances, axis1=2, axis2=3)

    scale = feature_scale(counts, means, variances, settings)
    if settings.shrinkage == "auto":
        scale = np.where(variances > TINY_VARIANCE, variances, scale)
        inverse = 1 / scale
        norms = inverse @ (z**2).T - 2 * (means * inverse) @ z.T + (means**2 * inverse).sum(axis=2, keepdims=True)
        frobenius = np.einsum("kfp,kfp->kf", (covariances**2 @ inverse[..., None])[..., 0], inverse)
        trace = (variances * inverse).sum(axis=2)
        shrinkage = ledoit_wolf(counts, (members * norms**2).sum(axis=2), frobenius, trace, n_features)
    else:
        shrinkage = np.full_like(counts, settings.shrinkage)
    target = (variances / scale).mean(axis=2, keepdims=True) * scale

    prior = priors(counts, settings)
    pooled = np.einsum("kf,kfpq->fpq", prior * (1 - shrinkage), covariances)
    diagonal = np.arange(n_features)
    ridge = np.einsum("kf,kfp->fp", prior * shrinkage, target)
    pooled[:, diagonal, diagonal] += ridge
    difference = (means[1] - means[0])[..., None]
    if ridge.min() > TINY_VARIANCE:
        weights = np.linalg.solve(pooled, difference)[..., 0]
    else:  # perhaps singular: take the shortest solution in the fold's own scale, as least squares does
        unit = feature_scale(counts, means, variances, settings)[..., None] ** -0.5
        inverse = np.linalg.pinv(unit * pooled * unit.mT, rcond=1e-12, hermitian=True)
        weights = (unit * (inverse @ (unit * difference)))[..., 0]
    return weights, intercepts(weights, means, prior)
