from itertools import combinations
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from sklearn.feature_selection import SelectFpr
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import f1_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from edge.bundle import Bundle
from edge.stages._inference import score_features
from tests.trainer.sensitivity.cohorts import noise_cohort, paf_cohort
from trainer.sensitivity import analyses, batch
from trainer.sensitivity.graph import calibration, model_graph
from trainer.sensitivity.models import PafLearner, make_classifier, make_learner
from trainer.sensitivity.options import Classifier, ModelOptions
from trainer.sensitivity.validation import (
    Task,
    auc_with_interval,
    class_cut,
    cross_validate,
    leave_one_out,
    stratified_folds,
)


def connectivity_task(x, ratings, names, **options):
    learner = make_learner("connectivity", x, names, ModelOptions(model="connectivity", **options))
    return Task(learner, ratings.astype(float), 0.5)


def run_graph(model, x, sigmoid=(1.0, 0.0)):
    return score_features(Bundle(Path(), {}, {"features.onnx": model_graph(model, sigmoid)}), x[:, model.columns])


@given(st.integers(0, 10_000), st.integers(6, 50), st.floats(0.05, 0.95), st.floats(-6, 6), st.booleans())
@pytest.mark.parametrize(("family", "ridge"), [("logistic", 0), ("logistic", 1), ("linear", 0)])
def test_the_quick_fits_are_scikit_learns(family, ridge, seed, n, share, effect, tied):
    rng = np.random.default_rng(seed)
    y = np.arange(n) < np.clip(round(share * n), 1, n - 1)
    x = 10 + 0.2 * (rng.normal(size=(n, 2)) + effect * y[:, None])
    learner = PafLearner(family, x.round(1) if tied else x, ridge)
    rows, labels = (
        np.array([np.arange(n), rng.permutation(n), rng.permutation(n)]),
        y * 1.0 if family == "linear" else y,
    )
    expected = [learner.fit(train, labels).score(learner.x[train]) for train in rows]
    np.testing.assert_allclose(learner.scores(rows, labels, rows), expected, atol=1e-4)


@given(st.integers(0, 10_000), st.integers(6, 50), st.floats(0.05, 0.95), st.floats(-6, 6), st.booleans())
def test_the_exact_svm_reaches_libsvms_optimum(seed, n, share, effect, tied):
    rng = np.random.default_rng(seed)
    y = np.arange(n) < np.clip(round(share * n), 1, n - 1)
    x = rng.normal(size=(6, n, 1)) + effect * y[:, None] * rng.random((6, 1, 1))
    x = x.round() if tied else x

    def cost(z, intercept, weight):
        hinge = np.maximum(0, 1 - np.where(y, 1, -1) * (weight * z[:, 0] + intercept))
        return weight**2 / 2 + n / 2 * (hinge[y].mean() + hinge[~y].mean())

    for z, ours in zip(x, batch.svm(x, y), strict=True):
        theirs = SVC(kernel="linear", class_weight="balanced", tol=1e-6).fit(z, y)
        assert ours[1] == pytest.approx(theirs.coef_[0, 0], abs=1e-3)
        assert cost(z, *ours) <= cost(z, theirs.intercept_[0], theirs.coef_[0, 0]) + 1e-9


def test_leave_one_out_regression_and_its_curve():
    frame = paf_cohort(9)
    x, y, rows = frame[["paf", "during"]].to_numpy(), frame.pain.to_numpy(), np.arange(9)
    task, rng = Task(PafLearner("linear", x), y, 0.5), np.random.default_rng(0)
    expected = cross_val_predict(LinearRegression(), x, y, cv=LeaveOneOut())
    np.testing.assert_allclose(task.held_out(rows, leave_one_out(9))[0], expected)
    curve = {point["n_train"]: point["r"] for point in analyses.training_size_curve(task, rows, rng)}
    splits = [(list(train), np.delete(rows, train)) for train in combinations(rows, 7)]
    pairs = np.hstack([[LinearRegression().fit(x[a], y[a]).predict(x[b]), y[b]] for a, b in splits])
    assert list(curve) == [3, 4, 5, 6, 7, 8]
    assert (curve[7], curve[8]) == pytest.approx((np.corrcoef(pairs)[0, 1], np.corrcoef(expected, y)[0, 1]))


@pytest.mark.parametrize(("family", "reference"), [("linear", sm.OLS), ("logistic", sm.Logit)])
def test_coefficients_match_statsmodels(family, reference):
    frame = paf_cohort(80, slope=-15)
    x, y = frame[["paf", "temp"]].to_numpy(), (frame.pain if family == "linear" else frame.pain > 50).to_numpy()
    found = analyses.coefficients(PafLearner(family, x).fit(np.arange(80), y), "ab", family == "logistic")
    fit = reference(y, sm.add_constant(x)).fit()
    np.testing.assert_allclose([each["interval"] for each in found], fit.conf_int()[1:], rtol=0.01)
    np.testing.assert_allclose([each["p"] for each in found], fit.pvalues[1:], rtol=0.02)


def test_tails_match_a_plain_loop_and_beat_their_null():
    frame = paf_cohort(30)
    x, y = frame[["paf"]].to_numpy(), frame.pain.to_numpy()
    found = analyses.tails(Task(PafLearner("svm", x), y, 0.5), np.arange(30), None, 99, np.random.default_rng(0))
    bottom_20 = next(each for each in found if (each["tail"], each["percent"]) == ("bottom", 20))
    svm = make_pipeline(StandardScaler(), SVC(kernel="linear", class_weight="balanced"))
    called = [svm.fit(x[a], stats.rankdata(y[a]) <= 6).predict(x[b])[0] for a, b in LeaveOneOut().split(x)]
    assert bottom_20["f1"] == pytest.approx(f1_score(stats.rankdata(y) <= 6, called))
    assert len(found) == 10 and all(each["f1"] > each["null_95"] for each in found if each["percent"] > 10)


@pytest.mark.parametrize("family", ["linear", "logistic", "svm"])
def test_noise_is_seldom_significant(family):
    rng, rows, ps = np.random.default_rng(0), np.arange(16), []
    for _ in range(40):
        task = Task(PafLearner(family, rng.normal(size=(16, 1))), rng.normal(size=16), 0.5)
        folds = stratified_folds(task.classes(rows), 4, rng)
        scored = cross_validate(task, rows, folds, 39, rng)
        ps.append((1 + (scored.null >= scored.observed).sum()) / 40)
    assert np.mean(np.array(ps) <= 0.05) <= 0.125 and 0.35 < np.mean(ps) < 0.65


@pytest.mark.parametrize(
    ("ratings", "share", "cut"),
    [([1, 2, 3, 4], 0.5, 3), ([1, 2, 3, 4, 5], 0.5, 3), ([0, 0, 0, 1], 0.9, 1), ([7, 8, 8, 8, 8, 9, 9], 0.5, 9)],
)
def test_class_cut(ratings, share, cut):
    assert class_cut(np.array(ratings, float), share) == cut


@pytest.mark.parametrize(("n", "distance"), [(10, 2.0), (40, 0.0), (120, 1.0)])
def test_the_auc_interval_covers_the_truth(n, distance):
    rng, sensitive, true = np.random.default_rng(0), np.arange(n) < 0.4 * n, stats.norm.cdf(distance / np.sqrt(2))
    found = [auc_with_interval(rng.normal(size=n) + distance * sensitive, sensitive) for _ in range(300)]
    assert 0.92 < np.mean([each["auc_interval"][0] <= true <= each["auc_interval"][1] for each in found]) < 0.995


def test_selection_is_scipys_t_test_with_a_limit_for_each_kind():
    x, y, _ = noise_cohort(30, 600, effect=1)
    x[::7, ::3], x[:, 50], names = np.nan, 4.0, ["aec_x"] * 300 + ["rel_x"] * 300
    train = np.arange(24)
    with np.errstate(all="ignore"), pytest.warns(RuntimeWarning):
        p = stats.ttest_ind(x[train][y[train] == 1], x[train][y[train] == 0], nan_policy="omit").pvalue
    found = connectivity_task(x, y, names).learner.select(train, y[train])
    np.testing.assert_array_equal(found, np.flatnonzero(p < np.repeat([0.005, 0.05], 300)))


def test_a_test_subject_cannot_change_its_model():
    x, _, names = noise_cohort(30, 300)
    ratings, rows = np.random.default_rng(1).normal(size=30), np.arange(30)
    folds = [(rows[:20], rows[20:])]
    before = connectivity_task(x, ratings, names).held_out(rows, folds)[0, 20]
    x[21:], ratings[20:] = 100 * x[21:] + 5, 9
    assert connectivity_task(x, ratings, names).held_out(rows, folds)[0, 20] == pytest.approx(before)


def test_noise_is_at_chance_when_nested_and_inflated_when_not():
    rows, nested, unnested = np.arange(65), [], []
    for seed in range(4):
        task = connectivity_task(*noise_cohort(seed=seed))
        folds = stratified_folds(task.classes(rows), 5, np.random.default_rng(seed))
        table = analyses.classifier_table(task, rows, folds, rows[:0], show_inflation=True)
        nested += [each["nested"]["accuracy"] for each in table]
        unnested.append(table[0]["unnested"]["accuracy"])
    assert np.mean(nested) == pytest.approx(0.5, abs=0.06) and min(unnested) > 0.8


def test_a_planted_effect_is_found():
    task, rows, rng = connectivity_task(*noise_cohort(effect=1.2)), np.arange(65), np.random.default_rng(0)
    figures = cross_validate(task, rows, stratified_folds(task.classes(rows), 5, rng), 39, rng).figures()
    assert figures["accuracy"] > 0.8 and figures["p"] == figures["accuracy_p"] == 1 / 40


@pytest.mark.parametrize("name", get_args(Classifier))
def test_onnx_matches_a_scikit_learn_pipeline_for_each_classifier(name):
    x, y, names = noise_cohort(160, 400, effect=0.5)
    train, new = np.arange(120), x[120:]
    model = connectivity_task(x, y, names, classifier=name).learner.fit(train, y[train])
    steps = SelectFpr(alpha=0.005), StandardScaler(), make_classifier(name, 120, len(model.columns))
    pipeline = make_pipeline(*steps).fit(x[train], y[train])
    score, probability = run_graph(model, x[100:], (2.0, 0.1))
    if name.endswith("knn"):
        np.testing.assert_allclose(probability, pipeline.predict_proba(x[100:])[:, 1], atol=1e-5)
    else:
        np.testing.assert_allclose(score, pipeline.decision_function(x[100:]), atol=1e-4)
        np.testing.assert_allclose(probability, expit(2 * score + 0.1), atol=1e-5)
    new[::2, model.columns[0]] = np.nan
    np.testing.assert_allclose(run_graph(model, new)[0], model.score(new), atol=1e-4)


@pytest.mark.parametrize(
    ("family", "estimator"),
    [
        ("linear", LinearRegression()),
        ("logistic", LogisticRegression(C=100, tol=1e-10)),
        ("svm", SVC(kernel="linear", class_weight="balanced", tol=1e-8)),
    ],
)
def test_onnx_matches_scikit_learn_for_each_paf_model(family, estimator):
    frame = paf_cohort(60, slope=-25)
    x = frame[["paf"] if family == "svm" else ["paf", "temp"]].to_numpy(np.float32).astype(float)
    y = (frame.pain if family == "linear" else frame.pain > 52).to_numpy()
    pipeline = make_pipeline(StandardScaler(), estimator).fit(x[:40], y[:40])
    score, probability = run_graph(PafLearner(family, x).fit(np.arange(40), y[:40]), x)
    np.testing.assert_allclose(score, getattr(pipeline, "decision_function", pipeline.predict)(x), atol=1e-4)
    if family == "logistic":
        np.testing.assert_allclose(probability, pipeline.predict_proba(x)[:, 1], atol=1e-5)


def test_calibration_recovers_a_sigmoid_and_never_reverses():
    rng = np.random.default_rng(0)
    scores = rng.normal(50, 10, 4000)
    sensitive = rng.random(4000) < expit(0.2 * scores - 11)
    assert calibration(scores, sensitive) == pytest.approx((0.2, -11), rel=0.1)
    slope, offset = calibration(-scores, sensitive)
    assert (slope, expit(offset)) == pytest.approx((0, sensitive.mean()))
