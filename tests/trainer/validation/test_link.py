"""The link test and its filter, against statsmodels and on series whose truth is known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import solve_triangular
from scipy.stats import norm, rankdata

from hil_sim.patient import report_days, wander
from trainer.validation._autocorrelation import Autocorrelation, fit_autocorrelation
from trainer.validation.known import Known
from trainer.validation.link import link_test, time_blocks


def times(rng, n_rows, **confounds):
    days = report_days(rng, n_rows)
    return Known(24 * (days % 1), days - days[0], confounds)


def test_innovations_are_those_of_the_full_covariance():
    rng = np.random.default_rng(0)
    days, x, autocorrelation = (
        np.sort(rng.uniform(0, 20, 50)).round(1),
        rng.normal(size=(50, 3)),
        Autocorrelation(2.0, 0.8),
    )
    covariance = 0.8 * np.exp(-np.abs(days[:, None] - days) / 2.0) + 0.2 * np.eye(50)
    expected = solve_triangular(np.linalg.cholesky(covariance), x, lower=True)
    np.testing.assert_allclose(autocorrelation.innovations(x, days), expected, atol=1e-9)
    np.testing.assert_allclose(autocorrelation.series(expected, days), x, atol=1e-9)


def test_autocorrelation_is_recovered():
    rng = np.random.default_rng(0)
    days = report_days(rng, 400)
    x = np.sqrt(0.6) * wander(rng, days, 2.0, 10) + np.sqrt(0.4) * rng.normal(size=(400, 10))
    assert fit_autocorrelation(x, np.ones((400, 1)), days) == Autocorrelation(2.0, 0.6)
    none = fit_autocorrelation(rng.normal(size=(400, 10)), np.ones((400, 1)), days)
    assert none.share * np.exp(-np.diff(days) / none.memory_days).mean() < 0.03


def test_without_memory_it_is_the_partial_correlation_of_statsmodels(monkeypatch):
    monkeypatch.setattr("trainer.validation.link._PENALTIES", (1e9, 1e9))  # noise sometimes earns a further term
    rng = np.random.default_rng(1)
    dose = rng.integers(2, size=(200, 1)).astype(float)
    known, x = times(rng, 200, dose=dose), rng.uniform(-1, 1, (200, 12)) + dose
    ratings = dose[:, 0] + 0.25 * x[:, 0] + rng.normal(size=200)
    link, terms = link_test(x, ratings, known), known.terms(200)[0]
    pain = sm.OLS(rankdata(ratings), terms).fit().resid
    expected = [np.corrcoef(pain, sm.OLS(column, terms).fit().resid)[0, 1] for column in x.T]
    np.testing.assert_allclose(link.r, expected, atol=0.01)
    by_bonferroni = np.tanh(norm.isf(0.025 / 12) / np.sqrt(200 - terms.shape[1] - 2))
    assert link.r_critical == pytest.approx(by_bonferroni, rel=0.1)


def test_unrelated_slow_series_fool_least_squares_but_not_this():
    rng, fooled = np.random.default_rng(0), []
    for _ in range(40):
        known = times(rng, 120)
        pain, x = np.hsplit(wander(rng, known.days, 6.0, 2) + 0.3 * rng.normal(size=(120, 2)), 2)
        fooled.append([sm.OLS(pain, sm.add_constant(x)).fit().pvalues[1], link_test(x, pain[:, 0], known).p])
    by_least_squares, by_link_test = (np.array(fooled) <= 0.05).sum(axis=0)
    assert by_least_squares >= 16
    assert by_link_test <= 5


def test_a_link_is_placed_and_has_a_direction():
    rng = np.random.default_rng(0)
    known, x = times(rng, 150), rng.normal(size=(150, 30))
    ratings = wander(rng, known.days, 5.0)[:, 0] + rng.normal(size=150)
    x[:, 7] -= 0.6 * ratings
    x[:, 8] = 3.0
    link = link_test(x, ratings, known)
    assert link.p <= 0.005
    assert np.flatnonzero(link.p_columns <= 0.05).tolist() == [7]
    assert link_test(x[:, [7]], ratings, known, rising=True).p > 0.99
    assert link_test(1e6 * x + 1e3, 10 * ratings, known).p == link.p


@pytest.mark.parametrize("shape", [lambda dose: dose, lambda dose: np.abs(dose - 2), lambda dose: 2.0 * (dose > 1.3)])
def test_a_confound_of_any_shape_is_a_link_only_until_it_is_logged(shape):
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 4, (200, 1))
    known, x = times(rng, 200, dose=dose), shape(dose) + 0.5 * rng.normal(size=(200, 4))
    ratings = shape(dose[:, 0]) + 0.5 * rng.normal(size=200)
    assert link_test(x, ratings, Known(known.hours, known.days)).p <= 0.005
    assert link_test(x, ratings, known).p > 0.025


@pytest.mark.parametrize("case", ["blank dose", "blank hour", "late dose", "slipping rhythm"])
def test_a_cause_that_is_known_only_in_part_is_no_link(case):
    rng, fooled = np.random.default_rng(0), 0
    for _ in range(4):
        dose, blank = rng.integers(2, size=(250, 1)).astype(float), rng.uniform(size=(250, 1)) < 0.35
        known = times(rng, 250, dose=np.where(blank & (case == "blank dose"), np.nan, dose))
        cause = np.roll(dose, 1) if case == "late dose" else dose
        if "dose" not in case:
            cause = np.cos(2 * np.pi * known.days[:, None] * (1 if case == "blank hour" else 24 / 24.8))
        if case == "blank hour":
            known = Known(np.where(blank[:, 0], np.nan, known.hours), known.days)
        pain, x = np.hsplit(2 * cause + rng.normal(size=(250, 4)), [1])
        fooled += link_test(x, pain[:, 0], known).p <= 0.025
    assert fooled <= 1


def test_what_is_mostly_blank_is_not_ruled_out_unless_blank_is_its_other_value():
    rare = np.where(np.arange(100) % 4, np.nan, np.arange(100))[:, None]
    known = times(np.random.default_rng(0), 100, dose=rare, nap=0 * rare + 1)
    assert known.mostly_blank() == ["dose"] and known.complete(100).all()
    assert "nap" in known.names() and "dose" not in known.names()


def test_a_report_that_is_copied_forward_counts_once():
    rng = np.random.default_rng(0)
    known, x, ratings, source = times(rng, 90), rng.normal(size=(30, 3)), rng.normal(size=30), np.arange(90) // 3
    assert link_test(x[source], ratings[source], known).p == link_test(x, ratings, known[np.arange(0, 90, 3)]).p


def test_too_few_rows_for_the_confounds_are_not_tested():
    rng = np.random.default_rng(0)
    known = times(rng, 40, many=rng.normal(size=(40, 30)))
    assert np.isnan(link_test(rng.normal(size=(40, 3)), rng.normal(size=40), known).p)


def test_a_burst_of_reports_stays_in_one_block():
    days = (np.arange(20)[:, None] + np.arange(6) / 500).ravel()
    assert time_blocks(days).tolist() == np.arange(20).repeat(6).tolist()
