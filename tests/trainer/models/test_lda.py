import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from trainer.models.lasso import LassoScorer
from trainer.models.lda import LdaScorer, ShrinkageLda
from trainer.models.lda_moments import LdaSettings
from trainer.validation import nulls, splits
from trainer.validation.labels import ClassRule

N = 50
FOLDS = {
    "plain": splits.gapped(N, 0),
    "gapped": splits.gapped(N, 3),
    "forward": splits.forward(N, None, 0),
    "holdout": splits.holdout(N, 3),
}


def sample(n_features=5):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(N, n_features)) @ rng.normal(size=(n_features, n_features)) * np.arange(1, n_features + 1)
    return x + 100, x[:, 0] + rng.normal(size=N)


@pytest.mark.parametrize(
    ("folds", "shrinkage", "equal", "n_features", "percentiles"),
    [
        ("plain", "auto", False, 5, None),
        ("gapped", "auto", True, 5, None),
        ("gapped", "auto", True, 1, None),
        ("gapped", "auto", True, 60, None),
        ("gapped", "auto", True, 5, 30),
        ("gapped", "auto", True, 20, None),
        ("gapped", "auto", False, 20, 30),
        ("gapped", 0.3, True, 60, None),
        ("forward", "auto", True, 60, None),
        ("forward", "auto", True, 70, None),
        ("holdout", 0.3, False, 60, None),
        ("gapped", 0.3, True, 5, None),
        ("gapped", 0.0, False, 5, None),
        ("forward", "auto", True, 5, None),
        ("holdout", 1.0, True, 5, None),
    ],
)
def test_batched_scores_are_scikit_learns_refitted_in_each_fold(folds, shrinkage, equal, n_features, percentiles):
    (x, ratings), folds, expected = sample(n_features), FOLDS[folds], []
    for test, train in zip(folds.test, folds.train, strict=True):
        low, high = np.percentile(ratings[train], [percentiles or 50, 100 - (percentiles or 50)])
        train = train & ((ratings <= low) | (ratings >= high))
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage, [0.5, 0.5] if equal else None)
        model = make_pipeline(StandardScaler(), lda).fit(x[train], ratings[train] >= high)
        expected.append(model.decision_function(x[[test]])[0])
    scorer = LdaScorer(ClassRule(percentiles=percentiles), LdaSettings(shrinkage, equal))
    np.testing.assert_allclose(scorer(x, ratings[None], folds)[0], expected, atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize("n_features", [20, 60])
def test_a_nulls_rough_scores_are_close_to_the_exact_ones(n_features):
    x, ratings = sample(n_features)
    x[7, 3] = 1e6  # too much for single precision
    series, scorer = nulls.shuffled(ratings, 16, 0), LdaScorer(ClassRule(), LdaSettings())
    for inputs in (x, x[:, 4:]):
        exact = scorer(inputs, series[:4], FOLDS["gapped"])
        assert np.abs(scorer(inputs, series, FOLDS["gapped"])[:4] - exact).max() < 0.01 * np.median(np.abs(exact))


@pytest.mark.parametrize(("n_features", "percentiles", "outlier"), [(6, None, 0), (20, 30, 0), (20, None, 1e6)])
def test_series_solved_together_are_each_scikit_learns(n_features, percentiles, outlier):
    x, ratings = sample(n_features)
    x[7, 3] += outlier
    tied = np.round(ratings / ratings.std() * 1.5)
    series, folds = np.vstack([nulls.shuffled(each, 5, 0) for each in (ratings, tied)]), FOLDS["gapped"]
    scorer = LdaScorer(ClassRule(percentiles=percentiles), LdaSettings())
    scores = scorer(x, series, folds)
    for index, row in zip(np.arange(40) % 10, range(40), strict=True):
        train = folds.train[row]
        assert scores[index, row] == pytest.approx(scorer.fit(x[train], series[index, train]).score(x[row]), rel=1e-5)


@pytest.mark.parametrize("n_features", [5, 20])
def test_constant_and_repeated_columns_do_no_harm(n_features):
    x, ratings = sample(n_features)
    x = np.column_stack([x, np.ones(N), x[:, 0], np.arange(N) == 9])
    scorer, folds = LdaScorer(ClassRule(), LdaSettings()), FOLDS["gapped"]
    expected = [scorer.fit(x[train], ratings[train]).score(x[row]) for row, train in enumerate(folds.train)]
    np.testing.assert_allclose(scorer(x, ratings[None], folds)[0], expected, atol=1e-7)


@pytest.mark.parametrize("n_features", [5, 60])
def test_tuning_fits_each_alternative_as_it_would_be_deployed(n_features):
    (x, ratings), train = sample(n_features), FOLDS["gapped"].train[::20]
    learners = LdaScorer(ClassRule(float(np.median(ratings))), LdaSettings()).alternatives(ratings)
    weights, _ = learners[0].fit_many(x, ratings, train, learners[1:])
    expected = [learner.fit(x[rows], ratings[rows]).weights for learner in learners for rows in train]
    np.testing.assert_allclose(weights, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("alpha", [1e-3, 0.3])
def test_batched_lasso_is_scikit_learns(alpha):
    (x, ratings), folds = sample(), FOLDS["gapped"]
    model = make_pipeline(StandardScaler(), Lasso(alpha, tol=1e-12, max_iter=100_000))
    expected = [model.fit(x[train], ratings[train]).predict(x[[row]])[0] for row, train in enumerate(folds.train)]
    np.testing.assert_allclose(LassoScorer(alpha)(x, ratings[None], folds)[0], expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_the_estimator_keeps_scikit_learns_conventions():
    results = check_estimator(ShrinkageLda(), on_fail=None)
    assert [result["check_name"] for result in results if result["status"] == "failed"] == []
