"""Which features the full LDA leans on, and whether OFC or ACC counts for more."""

import numpy as np
from scipy.stats import ranksums

from edge.arrays import Bools, Floats, Ints
from trainer.chronic.problem import Problem, class_rule
from trainer.features.names import split_feature_name
from trainer.models.lda import lda_settings
from trainer.models.lda_moments import fit_folds
from trainer.study.cases import Case
from trainer.study.models import Row
from trainer.study.sites import Site, laterality
from trainer.validation._plan import Scheme
from trainer.validation.labels import membership
from trainer.validation.metrics import block_resamples, correlation_length
from trainer.validation.scaling import standardised

N_SWAPS = 1000


def fold_weights(problem: Problem) -> Floats:
    """The LDA's weights for one standard deviation, in each leave-one-out fold: (folds, features)."""
    ratings = problem.dataset.ratings
    folds = problem.plan.folds(Scheme.LEAVE_ONE_OUT, len(ratings), problem.dataset.days)
    return _fitted(problem, membership(ratings, class_rule(problem.options).fold_cuts(ratings, folds)) & folds.train)


def _resampled_weights(problem: Problem) -> Floats:
    """The same, refitted on block bootstrap samples of the reports."""
    n_rows = len(problem.dataset)
    # A block outlasts the memory of the ratings, as far as five blocks remain to be drawn.
    block = max(np.sqrt(n_rows), min(3 * correlation_length(problem.dataset.ratings), n_rows / 5))
    drawn = block_resamples(n_rows, int(np.ceil(block)), np.random.default_rng(problem.options.seed))
    copies = np.array([np.bincount(rows, minlength=n_rows) for rows in drawn]) * problem.learnable
    return _fitted(problem, class_rule(problem.options).classes(problem.dataset.ratings)[:, None] * copies)


def _fitted(problem: Problem, members: Bools | Ints) -> Floats:
    weights, _ = fit_folds(standardised(problem.frames.mean(axis=1)), members, lda_settings(problem.options))
    return weights[~np.isnan(weights).any(axis=1)]


def _normalised(weights: Floats) -> Floats:
    return weights / np.maximum(np.abs(weights).max(axis=-1, keepdims=True), 1e-300)


def weight_rows(case: Case, weights: Floats) -> list[Row]:
    """`normalised` divides by the largest size, and keeps the sign. `rescaled` maps the extremes to -1 and 1."""
    mean = weights.mean(axis=0)
    rescaled = 2 * (mean - mean.min()) / (np.ptp(mean) or np.nan) - 1
    ranks = np.argsort(np.argsort(-np.abs(mean), kind="stable")) + 1
    return [
        case.labels
        | {"feature": name, "hemisphere": site.hemisphere, "laterality": laterality(site.hemisphere, case.body_side)}
        | {"region": site.region, "band": split_feature_name(name)[1]}
        | {"weight": mean[i], "normalised": _normalised(mean)[i], "rescaled": rescaled[i], "rank": ranks[i]}
        for i, (name, site) in enumerate(zip(case.problem.names, case.places, strict=True))
    ]


def region_rows(case: Case, weights: Floats) -> list[Row]:
    """|OFC| - |ACC| in each hemisphere and band, with the paper's rank-sum test against swapped labels.

    That test counts folds as independent, though they share nearly all their rows, so its p is almost always
    tiny. The bootstrap interval says whether other reports would give the same sign.
    """
    bands = [split_feature_name(name)[1] for name in case.problem.names]
    column = {(site, band): index for index, (site, band) in enumerate(zip(case.places, bands, strict=True))}
    sizes, resampled = np.abs(_normalised(weights)), np.abs(_normalised(_resampled_weights(case.problem)))
    rng, rows = np.random.default_rng(case.problem.options.seed), []
    for (site, band), ofc in column.items():
        acc = column.get((Site(site.hemisphere, "acc"), band))
        if site.region == "ofc" and acc is not None:
            differences = sizes[:, ofc] - sizes[:, acc]
            test = ranksums(differences, (differences * rng.choice([-1, 1], (N_SWAPS, len(differences)))).ravel())
            low, high = np.percentile(resampled[:, ofc] - resampled[:, acc], [2.5, 97.5])
            rows.append(
                case.labels
                | {"hemisphere": site.hemisphere, "laterality": laterality(site.hemisphere, case.body_side)}
                | {"band": band, "ofc_minus_acc": differences.mean(), "low": low, "high": high}
                | {"z": test.statistic, "p": test.pvalue}
            )
    return rows
