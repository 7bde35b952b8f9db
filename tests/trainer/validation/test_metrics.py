import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.metrics import precision_score, r2_score, recall_score, roc_auc_score

from trainer.validation import splits
from trainer.validation.labels import ClassRule
from trainer.validation.metrics import auc, auc_interval, permutation_p, r_squared, rates


def test_figures_are_scikit_learns():
    rng = np.random.default_rng(0)
    high = rng.uniform(size=80) < 0.3
    scores = np.round(rng.normal(high))
    assert auc(scores, high) == pytest.approx(roc_auc_score(high, scores))
    assert r_squared(scores, high * 2.0) == pytest.approx(r2_score(high * 2.0, scores))
    found = rates(scores > 0, high)
    assert [found["sensitivity"], found["specificity"], found["ppv"]] == pytest.approx(
        [recall_score(high, scores > 0), recall_score(~high, scores <= 0), precision_score(high, scores > 0)]
    )


def test_p_counts_the_observed_value():
    assert permutation_p(0.7, np.array([0.5, 0.7, 0.9, 0.6])) == 3 / 5


def test_intervals_cover_chance_when_scores_and_pain_are_both_slow():
    rng, covered, covered_if_independent = np.random.default_rng(0), 0, 0
    for seed in range(60):
        scores, pain = lfilter([1], [1, -0.9], rng.normal(size=(2, 250)))
        high, order = pain > np.median(pain), rng.permutation(250)
        low, upper = auc_interval(scores, high, seed)
        covered += low < 0.5 < upper
        low, upper = auc_interval(scores[order], high[order], seed)
        covered_if_independent += low < 0.5 < upper
    assert covered >= 48 > 40 > covered_if_independent


@given(seed=st.integers(0, 1000), gap=st.integers(0, 5), percentiles=st.sampled_from([None, 20, 33]))
def test_each_fold_splits_at_the_quantiles_of_its_own_rows(seed, gap, percentiles):
    ratings, folds = np.random.default_rng(seed).integers(0, 11, 40).astype(float), splits.gapped(40, gap)
    rule = ClassRule(percentiles=percentiles)
    np.testing.assert_allclose(rule.fold_cuts(ratings, folds), [rule.cuts(ratings[train]) for train in folds.train])
