"""Every kind of model through the one pipeline: a toy, ridge, scikit-learn classifiers, and a choice of channels."""

import json
import logging
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.svm import LinearSVC

from edge import Decoder
from edge.errors import InputError
from edge.manifest import SIGNAL_GRAPH, Manifest
from edge.stages._inference import open_graph, score_features
from hil_sim.parity import check_firmware
from hil_sim.patient import PatientOptions, simulate_patient
from painedge.kinds import kind_of
from tests.support import patient_dataset, table_rows, write_table
from trainer.chronic.final import fit_model
from trainer.chronic.pipeline import affordable, fit_decoder
from trainer.chronic.problem import pose
from trainer.data.dataset import Dataset
from trainer.models.channels import forward_selection
from trainer.models.classifiers import repeatable
from trainer.models.family import Family
from trainer.models.linear import Line
from trainer.models.registry import MODELS
from trainer.models.ridge import RidgeScorer
from trainer.options import TrainOptions
from trainer.validation import splits
from trainer.validation.scoring import out_of_fold

NAMES = tuple(f"{channel}_{band}" for channel in "abcd" for band in ("theta", "beta"))
QUICK = TrainOptions(permutations=0, cache=False)


def rows(n=80, effect=1.5, seed=0):
    """Simulated: `c_beta` follows the rating."""
    rng = np.random.default_rng(seed)
    pain, x, days = rng.normal(size=n), rng.normal(size=(n, len(NAMES))), np.arange(n) * 0.3
    x[:, 5] += effect * pain
    return Dataset("rows", np.arange(n), 5 + pain, days % 1 * 24, days, NAMES, x, simulated=True)


class Covariances:
    """The toy: each feature weighs as much as it covaries with the rating."""

    def fit(self, x, ratings, n_fixed=0):
        return Line(x.mean(axis=0), (ratings - ratings.mean()) @ x / len(x), 0.0)

    def __call__(self, x, ratings, folds, n_fixed=0):
        pairs = list(zip(folds.test, folds.train, strict=True))
        return np.array([[self.fit(x[own], series[own]).score(x[row]) for row, own in pairs] for series in ratings])


def test_a_new_model_is_its_own_module_and_one_line(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "toy", SimpleNamespace(TOY=Family(lambda options: Covariances())))
    monkeypatch.setitem(MODELS, "toy", "toy:TOY")
    table, out = write_table(tmp_path / "rows.csv", table_rows(60)), tmp_path / "toy"
    result = cli("train", table, "--target", "nrs", "--model", "toy", "--permutations", 0, "--out", out, "--json").json
    assert result["verdict"] == "adds-to-clock"
    assert len(cli("predict", out, table, "--json").json["score"]) == 60
    assert cli("export", out, "--to", "fixed", "--out", tmp_path / "fixed", "--json").json["files"]


@pytest.mark.parametrize(("n", "p"), [(50, 6), (20, 40)])
def test_ridge_is_scikit_learns_with_weights_that_halve(n, p):
    rng = np.random.default_rng(0)
    x, days = 3 + rng.normal(size=(n, p)) * rng.uniform(1, 9, p), np.sort(rng.uniform(0, 40, n))
    y, scorer, folds = x[:, 0] + rng.normal(size=n), RidgeScorer(9.0, days, 10.0), splits.gapped(n, 2)

    def reference(train, row):
        weights = 0.5 ** (np.abs(days[train] - days[row]) / 10)
        z = (x - x[train].mean(axis=0)) / x[train].std(axis=0)
        z[:, -2:] *= 3  # the fixed columns' penalty is 1, not 9
        return Ridge(9.0).fit(z[train], y[train], weights / weights.max()).predict(z)

    expected = [reference(train, row)[row] for row, train in zip(folds.test, folds.train, strict=True)]
    np.testing.assert_allclose(scorer(x, y[None], folds, 2)[0], expected, atol=1e-7)
    np.testing.assert_allclose(scorer.fit(x, y, 2).score(x), reference(np.ones(n, bool), -1), atol=1e-7)


def test_ridge_follows_the_level_of_pain_and_does_not_call_that_the_brains():
    data = rows(150, effect=0)
    data = replace(data, ratings=data.ratings / 3 + 2 * np.sin(data.days / 5))
    bundle, _ = fit_decoder(data, TrainOptions(model="ridge", half_life=1, permutations=0), "nrs")
    figures = bundle.document["validation"]
    assert figures["auc_forward"] > 0.85 and figures["auc_brain_forward"] < 0.65
    assert bundle.document["verdict"] != "adds-to-clock"


def test_ridge_on_one_channel_streams_and_runs_on_the_emulated_core_as_it_was_fitted():
    patient = simulate_patient(PatientOptions(clips=44, effect=4))
    options = TrainOptions(model="ridge", max_channels=1, window=5, permutations=0, cache=False)
    bundle, _ = fit_decoder(patient_dataset(patient), options, "nrs")
    model, x = bundle.manifest(Manifest).linear, np.array(json.loads(bundle.file("training.json"))["features"])
    decoder = Decoder.load(bundle)
    signal = patient.clip(3).on_time_axis()[[patient.channels.index(*decoder.channels)]]
    assert decoder.push(signal)[-1].score == pytest.approx(
        (x[3] - model.center) @ model.weights + model.intercept, abs=1e-4
    )
    found = check_firmware(bundle, signal_uv=signal)
    assert found.passed and found.decisions > 20 and found.max_error_sd <= 0.02
    assert "What each channel costs and buys" in bundle.derived["report.html"]


@pytest.mark.parametrize("name", ["logistic", "forest", "boosting", "mlp"])
def test_each_named_classifier_exports_within_rounding(name):
    problem = pose(rows(), TrainOptions(model=name), "nrs")
    assert fit_model(problem, problem.learnable)[0].export_error < 1e-5
    assert problem.permutations == 39


def test_a_classifier_runs_on_the_stream_as_it_scores_in_scikit_learn(caplog, monkeypatch):
    monkeypatch.setattr("trainer.validation.evaluate.RANGE_SHIFTS", 2)  # each refits every fold's forest
    patient = simulate_patient(PatientOptions(clips=44, effect=4))
    data, forest = patient_dataset(patient), RandomForestClassifier(4)
    options = TrainOptions(permutations=1, cache=False, window=5, outliers=False, max_channels=2)
    with caplog.at_level(logging.INFO):
        bundle, _ = fit_decoder(data, options, "nrs", estimator=forest)
    assert "will take about" in caplog.text and not hasattr(forest, "estimators_")
    assert bundle == fit_decoder(data, options, "nrs", estimator=forest)[0]

    training = json.loads(bundle.file("training.json"))
    x, learned = np.array(training["features"]), ~np.isin(training["rows"], training["outlier_rows"])  # the gate's
    ratings = data.ratings[learned]
    own = RandomForestClassifier(4, random_state=0).fit(x[learned], ratings >= np.median(ratings)).predict_proba(x)
    scores = score_features(bundle, x)[0]
    np.testing.assert_allclose(expit(scores), own[:, 1], atol=1e-5)

    decoder = Decoder.load(bundle)
    assert len(decoder.channels) == 2
    signal = patient.clip(3).on_time_axis()[[patient.channels.index(name) for name in decoder.channels]]
    assert decoder.push(signal)[-1].score == pytest.approx(scores[3], abs=1e-4)
    window = signal[None, :, -decoder.front_end.window_samples :].astype(np.float32)
    assert open_graph(bundle, SIGNAL_GRAPH).run(["score"], {"signal": window})[0] == pytest.approx(scores[3], abs=1e-4)
    with pytest.raises(InputError, match=r"RandomForestClassifier.*only linear"):
        bundle.manifest(Manifest).linear  # noqa: B018
    assert "RandomForestClassifier" in kind_of(bundle).report(bundle)


def test_a_search_with_a_shuffling_splitter_is_seeded_and_the_original_left_alone():
    search = GridSearchCV(RandomForestClassifier(), {"max_depth": [1, 2]}, cv=KFold(2, shuffle=True))
    copy = repeatable(search, 7)
    assert (copy.cv.random_state, copy.estimator.random_state, search.cv.random_state) == (7, 7, None)


@pytest.mark.parametrize(
    ("n_features", "options", "shuffles"),
    [(8, {}, 1000), (700, {}, 199), (200, {"tune": "both"}, 39), (700, {"permutations": 500}, 500)],
)
def test_a_large_problem_gets_fewer_shuffles_unless_the_user_chose(n_features, options, shuffles):
    names = tuple(f"c{index}_beta" for index in range(n_features))
    data = replace(rows(), feature_names=names, features=np.random.default_rng(0).normal(size=(80, n_features)))
    assert affordable(pose(data, TrainOptions(**options), "nrs")).plan.permutations == shuffles


class Homemade(ClassifierMixin, BaseEstimator):
    def fit(self, x, y):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, x):
        return np.full((len(x), 2), 0.5)


@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        (LinearDiscriminantAnalysis(), "differ from its own"),
        (Homemade(), "cannot convert"),
        (LinearSVC(), "no probabilities"),
        (LinearRegression(), "takes a scikit-learn classifier"),
        (LogisticRegression, "got the class"),
        (LogisticRegression(C=-1), "cannot be fitted"),
        (FrozenEstimator(LogisticRegression().fit(rows().features, np.arange(80) % 2)), "may have seen"),
    ],
)
def test_a_classifier_that_cannot_be_trusted_is_refused(estimator, reason):
    with pytest.raises(InputError, match=reason):
        fit_decoder(rows(), QUICK, "nrs", estimator=estimator)


@pytest.mark.parametrize(
    "options", [{"model": "ridge", "tune": "both"}, {"half_life": 3}, {"model": "lssm", "max_channels": 1}]
)
def test_an_option_of_another_model_is_refused(options):
    with pytest.raises(InputError, match="does not apply"):
        pose(rows(), TrainOptions(**options), "nrs")


@pytest.mark.parametrize(
    ("options", "ignored"),
    [({"alpha": 1, "shrinkage": 0.5}, ["--alpha"]), ({"model": "lasso", "alpha": 0.1, "order": 2}, ["--order"])],
)
def test_a_setting_that_the_model_ignores_is_warned_of(options, ignored, caplog):
    fit_decoder(rows(40), TrainOptions(permutations=0, **options), "nrs")
    assert [message.split()[0] for message in caplog.messages if "is ignored" in message] == ignored


@pytest.mark.parametrize("options", [{"model": "ridge"}, {"model": "logistic"}, {"max_channels": 1}])
def test_a_test_rows_rating_does_not_reach_its_score(options):
    def score(data):
        problem = pose(data, TrainOptions(**options), "nrs")
        scorer = problem.scorer(problem.timed_learner())
        return out_of_fold(scorer, problem.inputs(splits.gapped(len(data), 3)), data.ratings[None])[0]

    data = rows(effect=0)
    before, after = score(data), score(replace(data, ratings=np.where(np.arange(80) == 40, 500, data.ratings)))
    assert before[40] == pytest.approx(after[40], abs=1e-9) and not np.allclose(before, after)


def test_the_second_channel_is_the_one_that_adds_and_not_a_copy_of_the_first():
    data = rows(300)
    x = data.features.copy()
    x[:, 0] = x[:, 5] + 0.5 * x[:, 0]
    x[:, 7] += 0.6 * (data.ratings - 5)
    order = forward_selection(x, data.ratings[None], np.repeat(np.arange(4), 2), 2)
    assert order.tolist() == [[2, 3]]


def test_the_decoder_holds_only_the_chosen_channel():
    bundle, _ = fit_decoder(rows(), TrainOptions(max_channels=1, history=2, hour=True, permutations=0), "nrs")
    assert bundle.manifest(Manifest).brain_features == ("c_theta", "c_beta")
    assert bundle.document["verdict"] == "adds-to-clock"
