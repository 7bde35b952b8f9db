"""scikit-learn's shrinkage LDA, written in class moments so that many folds are fitted at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from edge.arrays import Bools, Floats, Ints

MIN_FIT_ROWS = 2  # in each class
TINY_VARIANCE = 1e-10  # of a z-scored feature: below this it is constant
_WIDE_FROM = 48  # with fewer features, a fold costs less in a batch than alone
_CHUNK_VALUES = 2**19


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
    return np.clip(noise / np.maximum(spread, 1e-20), 0, 1) if n_features > 1 else np.zeros_like(counts)


def intercepts(weights: Floats, means: Floats, prior: Floats) -> Floats:
    return np.log(prior[1] / prior[0]) - np.einsum("...fp,fp->...f", weights, means[0] + means[1]) / 2


def shrinking(
    counts: Floats,
    means: Floats,
    variances: Floats,
    settings: LdaSettings,
    spread: Callable[[Floats], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """How far each class's covariance is shrunk (2, folds), and the diagonal that it is shrunk to (2, folds, features).

    `spread` takes the inverse variances, and gives the `fourth` and `frobenius` of `ledoit_wolf`.
    """
    n_features = means.shape[2]
    if settings.shrinkage != "auto":
        scale = feature_scale(counts, means, variances, settings)
        return np.full_like(counts, settings.shrinkage), (variances / scale).mean(axis=2, keepdims=True) * scale
    if variances.min() > TINY_VARIANCE:
        return ledoit_wolf(counts, *spread(1 / variances), n_features, n_features), variances
    scale = np.where(variances > TINY_VARIANCE, variances, feature_scale(counts, means, variances, settings))
    trace = (variances / scale).sum(axis=2)
    return ledoit_wolf(counts, *spread(1 / scale), trace, n_features), trace[..., None] / n_features * scale


def fit_folds(z: Floats, members: Bools | Ints, settings: LdaSettings, *others: LdaSettings) -> tuple[Floats, Floats]:
    """Weights (folds, features) and intercepts, from each fold's low and high rows (2, folds, rows).

    A whole number counts a row that many times. Both are NaN for a fold with too few rows of a class.
    The folds are repeated for each of the `others`, which differ from `settings` only in their shrinkage.
    """
    is_new = np.append(True, (members[:, 1:] != members[:, :-1]).any(axis=(0, 2)))[: members.shape[1]]
    members, n_features, variants = members[:, is_new], z.shape[1], (settings, *others)
    intercept = np.full((len(variants), members.shape[1]), np.nan)
    weights = np.full((*intercept.shape, n_features), np.nan)
    fittable = (members.sum(axis=2) >= MIN_FIT_ROWS).all(axis=0)
    wide = fittable & (members.any(axis=0).sum(axis=1) < n_features) & (n_features >= _WIDE_FROM)
    for fold, (index, variant) in product(np.flatnonzero(wide), enumerate(variants)):
        if fitted := _fit_through_rows(z, members[:, fold], variant):
            weights[index, fold], intercept[index, fold] = fitted
    rest = np.flatnonzero(fittable & np.isnan(intercept).any(axis=0))
    step = max(1, _CHUNK_VALUES // max(n_features**2, len(z)))
    for start in range(0, len(rest), step):
        chunk = rest[start : start + step]
        used = members[:, chunk].any(axis=(0, 1))
        weights[:, chunk], intercept[:, chunk] = _fit(z[used], members[:, chunk][..., used].astype(float), variants)
    distinct = np.cumsum(is_new) - 1
    return weights[:, distinct].reshape(-1, n_features), intercept[:, distinct].ravel()


def _scatters(z: Floats, members: Floats) -> Floats:
    """Each class's sum of outer products (2, folds, features, features), each fold updating the one before it."""
    scatters = np.empty((*members.shape[:2], z.shape[1], z.shape[1]))
    for own, result in zip(members, scatters, strict=True):
        changes = np.diff(own, axis=0, prepend=0)
        fold, row = np.nonzero(changes)
        rows, ends = z[row], np.searchsorted(fold, np.arange(len(own) + 1)).tolist()
        weighted, total = (rows * changes[fold, row, None]).T, 0.0
        for index, scatter in enumerate(result):
            span = slice(ends[index], ends[index + 1])
            total = np.add(total, weighted[:, span] @ rows[span], out=scatter)
    return scatters


def _fit(z: Floats, members: Floats, variants: Sequence[LdaSettings]) -> tuple[Floats, Floats]:
    """Weights (variants, folds, features) and intercepts."""
    counts = members.sum(axis=2)
    means = members @ z / counts[..., None]
    covariances = _scatters(z, members)
    covariances *= 1 / counts[..., None, None]
    covariances -= means[..., :, None] * means[..., None, :]
    variances = np.diagonal(covariances, axis1=2, axis2=3)

    def spread(inverse: Floats) -> tuple[Floats, Floats]:
        form = np.concatenate([inverse, -2 * means * inverse, (means**2 * inverse).sum(axis=2)[..., None]], axis=2)
        norms = form @ np.column_stack([z**2, z, np.ones(len(z))]).T
        frobenius = np.einsum("kfp,kfp->kf", (covariances**2 @ inverse[..., None])[..., 0], inverse)
        return np.einsum("kfn,kfn,kfn->kf", members, norms, norms), frobenius

    settings, shrunk = variants[0], [shrinking(counts, means, variances, each, spread) for each in variants]
    shrinkage, target = (np.array(part) for part in zip(*shrunk, strict=True))
    prior = priors(counts, settings)
    pooled = np.einsum("vkf,kfpq->vfpq", prior * (1 - shrinkage), covariances)
    diagonal = np.arange(z.shape[1])
    ridge = np.einsum("vkf,vkfp->vfp", prior * shrinkage, target)
    pooled[..., diagonal, diagonal] += ridge
    difference = np.broadcast_to(means[1] - means[0], ridge.shape)[..., None]
    weights, firm = np.empty_like(ridge), ridge.min(axis=2) > TINY_VARIANCE
    weights[firm] = np.linalg.solve(pooled[firm], difference[firm])[..., 0]
    if not firm.all():  # perhaps singular: take the shortest solution in the fold's own scale, as least squares does
        unit = feature_scale(counts, means, variances, settings)[np.nonzero(~firm)[1], :, None] ** -0.5
        inverse = np.linalg.pinv(unit * pooled[~firm] * unit.mT, rcond=1e-12, hermitian=True)
        weights[~firm] = (unit * (inverse @ (unit * difference[~firm])))[..., 0]
    return weights, intercepts(weights, means, prior)


def _fit_through_rows(z: Floats, members: Bools | Ints, settings: LdaSettings) -> tuple[Floats, float] | None:
    """One fold with fewer rows than features, by Woodbury's identity. None if nothing is shrunk."""
    classes = [z.repeat(member, axis=0) for member in members]
    counts = np.array([[len(rows)] for rows in classes], dtype=float)
    means = np.array([rows.mean(axis=0, keepdims=True) for rows in classes])
    centred = [rows - mean for rows, mean in zip(classes, means, strict=True)]
    variances = np.array([np.einsum("np,np->p", rows, rows)[None] for rows in centred]) / counts[..., None]

    def spread(inverse: Floats) -> tuple[Floats, Floats]:
        grams = [(unit := rows * np.sqrt(own)) @ unit.T for rows, own in zip(centred, inverse, strict=True)]
        fourth = np.array([[gram.diagonal() @ gram.diagonal()] for gram in grams])
        return fourth, np.array([[np.vdot(gram, gram)] for gram in grams]) / counts**2

    shrinkage, target = shrinking(counts, means, variances, settings, spread)
    prior = priors(counts, settings)
    ridge = np.einsum("kf,kfp->p", prior * shrinkage, target)
    if ridge.min() <= TINY_VARIANCE:
        return None
    unit, scales = ridge**-0.5, np.sqrt(prior * (1 - shrinkage) / counts)
    rows = np.vstack([own * (scale * unit) for own, scale in zip(centred, scales, strict=True)])
    wanted = unit * (means[1, 0] - means[0, 0])
    weights = unit * (wanted - np.linalg.solve(rows @ rows.T + np.eye(len(rows)), rows @ wanted) @ rows)
    return weights, float(intercepts(weights[None], means, prior)[0])
