import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.metrics import precision_score, r2_score, recall_score, roc_auc_score

from trainer.validation import splits
from trainer.validation.labels import ClassRule, membership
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


def slow(rng, n_rows, kept):
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=n_rows + 200))[200:]


@pytest.mark.parametrize(("kept", "distance", "most_width"), [(0, 0, 0.16), (0.95, 0, 0.55), (0.9, 1.5, 0.3)])
def test_intervals_cover_the_binormal_auc_however_slow_the_series(kept, distance, most_width):
    rng, true = np.random.default_rng(0), norm.cdf(distance / np.sqrt(2))
    highs = [slow(rng, 250, kept) > 0 for _ in range(150)]
    lows, uppers = np.transpose([auc_interval(slow(rng, 250, kept) + distance * high, high) for high in highs])
    assert 0.9 <= np.mean((lows < true) & (true < uppers)) < 1
    assert np.mean(uppers - lows) < most_width


@pytest.mark.parametrize("kept", [0, 0.9])
def test_the_interval_of_a_lead_covers_it(kept):
    rng, true, covered = np.random.default_rng(0), norm.cdf(1 / 2) - 0.5, []
    for _ in range(150):
        high, shared = slow(rng, 250, kept) > 0, slow(rng, 250, kept)
        low, upper = auc_interval(shared + slow(rng, 250, kept) + high, high, minus=shared)
        covered.append(low < true < upper)
    assert 0.9 <= np.mean(covered) < 1


def test_an_interval_at_the_extremes():
    high = np.arange(120) // 20 % 2 == 1
    low, upper = auc_interval(np.random.default_rng(0).normal(9 * high), high)
    assert 0.6 < low < 0.99 and upper == 1  # six alternating blocks with no mistake
    low, upper = auc_interval(np.zeros(120), high)
    assert low < 0.5 < upper
    assert auc_interval(high * 1.0, high, minus=high * 1.0) == (0, 0)


@given(seed=st.integers(0, 1000), gap=st.integers(0, 5), percentiles=st.sampled_from([None, 20, 33]))
def test_each_fold_splits_at_the_quantiles_of_its_own_rows(seed, gap, percentiles):
    ratings, folds = np.random.default_rng(seed).integers(0, 11, 40).astype(float), splits.gapped(40, gap)
    rule = ClassRule(percentiles=percentiles)
    np.testing.assert_allclose(rule.fold_cuts(ratings, folds), [rule.cuts(ratings[train]) for train in folds.train])


@pytest.mark.parametrize("n_levels", [2, 4, 11, 1000])
@pytest.mark.parametrize("rule", [ClassRule(), ClassRule(percentiles=20)])
def test_every_scheme_finds_those_classes_for_several_series_at_once(n_levels, rule):
    rng = np.random.default_rng(0)
    for floor_share in (0, 0.45, 0.8):  # many ratings at the floor make ties low
        series = (rng.integers(0, n_levels, (2, 90)) * (rng.random((2, 90)) > floor_share)).astype(float)
        for folds in (splits.gapped(90, 2), splits.forward(90, None, 2), splits.holdout(90, 2)):
            for ratings, cuts in zip(series, rule.fold_cuts(series, folds), strict=True):
                for train, own in zip(folds.train, cuts, strict=True):
                    assert np.array_equal(membership(ratings[train], own), rule.classes(ratings[train]))
