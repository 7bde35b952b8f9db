"""The model without a brain, and the folds that it shares with the others."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from hil_sim.patient import report_days, wander
from trainer.validation import baseline, splits
from trainer.validation.baseline import baseline_scores, last_ratings
from trainer.validation.contest import Plan
from trainer.validation.known import Known
from trainer.validation.labels import ClassRule

N_ROWS = 240
DAYS = report_days(np.random.default_rng(0), N_ROWS)
DOSE = np.random.default_rng(1).integers(2, size=(N_ROWS, 1)).astype(float)
KNOWN = Known(24 * (DAYS % 1), DAYS - DAYS[0], {"dose": DOSE})
FORWARD = splits.forward(N_ROWS, KNOWN.days, 3)


@pytest.mark.parametrize("n_columns", [5, 80])
def test_its_regression_is_scikit_learns_on_whitened_rows(n_columns):
    rng = np.random.default_rng(0)
    z, ratings, days, rows = rng.normal(size=(60, n_columns)), rng.normal(5, 1, 60), DAYS[:60], np.arange(60) < 40
    covariance = 0.4 * np.exp(-np.abs(days[:40, None] - days[:40]) / 3) + 0.6 * np.eye(40)
    white, design = np.linalg.inv(np.linalg.cholesky(covariance)), np.column_stack([np.full(60, 1e3), z])
    expected = Ridge(7.0, fit_intercept=False, solver="svd").fit(white @ design[:40], white @ ratings[:40])
    fitted = baseline._ridge(z, ratings, rows, days, np.full(n_columns, 7.0)).fitted
    np.testing.assert_allclose(fitted, expected.predict(design), atol=1e-4)


@pytest.mark.parametrize(
    "cause",
    [
        np.cos(2 * np.pi * DAYS),
        1.0 * (np.floor(DAYS) % 7 < 3),
        wander(np.random.default_rng(2), DAYS, 10.0)[:, 0],
        DOSE[:, 0],
    ],
    ids=["hour", "weekday", "level", "confound"],
)
def test_it_knows(cause):
    ratings = cause / cause.std() + 0.4 * np.random.default_rng(3).normal(size=N_ROWS)
    high = ratings[FORWARD.test] >= np.median(ratings)
    assert roc_auc_score(high, baseline_scores(KNOWN, ratings, FORWARD)) > 0.7


@pytest.mark.parametrize("cause", ["brain", "level"])
def test_with_the_brain_it_does_about_as_well_as_the_better_of_the_two(cause):
    rng = np.random.default_rng(0)
    felt = rng.normal(size=N_ROWS) if cause == "brain" else wander(rng, DAYS, 10.0)[:, 0]
    ratings = felt / felt.std() + 0.5 * rng.normal(size=N_ROWS)
    power = np.exp(2 * (rng.normal(size=N_ROWS) + felt * (cause == "brain")))  # with the long tail of linear power
    high = ratings[FORWARD.test] >= np.median(ratings)
    alone = [roc_auc_score(high, each) for each in (power[FORWARD.test], baseline_scores(KNOWN, ratings, FORWARD))]
    assert max(alone) > min(alone) + 0.15
    assert roc_auc_score(high, baseline_scores(KNOWN, ratings, FORWARD, power[:, None])) > max(alone) - 0.03


def test_it_learns_nothing_from_the_last_12_hours_or_later():
    ratings, fold = np.random.default_rng(0).normal(size=N_ROWS), 100
    before, age = baseline_scores(KNOWN, ratings, FORWARD)[fold], DAYS[FORWARD.test[fold]] - DAYS
    assert baseline_scores(KNOWN, ratings + 9 * (age < 0.5), FORWARD)[fold] == before
    assert baseline_scores(KNOWN, ratings + 9 * (age < 1.5), FORWARD)[fold] > before


@pytest.mark.parametrize("pace", [1, 1 / 512])
def test_the_last_rating_is_12_hours_old_or_a_twentieth_of_the_study(pace):
    days = pace * np.array([0, 0.1, 0.52, 0.55, 0.7, 10])
    np.testing.assert_equal(last_ratings(Known(24 * days, days), np.arange(6.0), 3), [np.nan, np.nan, 0, 0, 1, 4])


def test_the_gap_is_kept_in_time_unless_there_is_none():
    days = (np.arange(20)[:, None] + np.arange(8) / 500).ravel()
    apart = np.abs(days[:, None] - days)
    assert apart[Plan(ClassRule()).leave_one_out(160, days).train].min() >= 0.5
    assert Plan(ClassRule(), gap=0).leave_one_out(160, days).train.sum() == 160 * 159


def test_weekdays_turn_at_local_midnight():
    days, hours = np.array([0, 0.1, 0.2, 7.1]), np.array([20, 22.4, 0.8, 22.4])
    assert Known(hours, days).weekdays(4).argmax(axis=1).tolist() == [0, 0, 1, 0]
