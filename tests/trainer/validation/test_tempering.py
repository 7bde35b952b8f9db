"""A decoder is only as sure as its forward evidence."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss
from sklearn.utils.class_weight import compute_sample_weight

from trainer.validation.tempering import balanced_mean, slopes_so_far, tempered_slope


def overconfident(n_rows, slope, seed=0):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0.5, 3, n_rows)
    return scores, rng.uniform(size=n_rows) < expit(slope * scores), np.arange(n_rows) / 3


def test_with_much_evidence_it_is_scikit_learns_balanced_slope():
    scores, high, days = overconfident(5000, 0.4)
    fit = LogisticRegression(C=1e9, fit_intercept=False, class_weight="balanced").fit(scores[:, None], high)
    assert tempered_slope(scores, high, days) == pytest.approx(fit.coef_[0, 0], rel=0.01)
    assert tempered_slope(scores, high, days, most=0.1) == 0.1
    assert tempered_slope(-scores, high, days) == 0


def test_noise_earns_next_to_nothing():
    slopes = np.array([tempered_slope(*overconfident(100, 0, seed)) for seed in range(100)])
    assert (slopes == 0).mean() > 0.8
    assert slopes.mean() < 0.01


def test_a_slope_knows_only_earlier_evidence():
    scores, high, days = overconfident(200, 0.6)
    slopes = slopes_so_far(scores, high, days, days, 1.0)
    spoiled = slopes_so_far(scores, high ^ (days > days[100] - 0.5), days, days, 1.0)
    np.testing.assert_equal(spoiled[:101], slopes[:101])
    assert slopes[0] == spoiled[-1] == 0 < slopes[100]


def test_the_brier_score_is_scikit_learns_with_balanced_weights():
    scores, high, _ = overconfident(200, 0.6)
    expected = brier_score_loss(high, expit(scores), sample_weight=compute_sample_weight("balanced", high))
    assert balanced_mean((expit(scores) - high) ** 2, high) == pytest.approx(expected)
