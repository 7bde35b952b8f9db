import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

from tests.trainer.sensitivity.cohorts import paf_cohort
from trainer.sensitivity.statistics import bayes_factor, correlation, icc, reliability


def test_correlations_match_scipy_without_the_outlier():
    a, b = np.linspace(9.7, 10.3, 30), np.random.default_rng(0).integers(10, size=30).astype(float)
    a[0], b[1] = 11.0, np.nan
    found = correlation(a, b, 2.5)
    assert (found["n"], found["n_outliers"], correlation(a, b, 0)["n"]) == (28, 1, 29)
    assert (found["pearson"], found["pearson_p"]) == pytest.approx(tuple(stats.pearsonr(a[2:], b[2:])))
    assert (found["spearman"], found["spearman_p"]) == pytest.approx(tuple(stats.spearmanr(a[2:], b[2:])))


def test_partial_correlations_match_a_regression():
    frame = paf_cohort(slope=-10)[["pain", "paf", "temp", "again"]]
    found = correlation(frame.paf, frame.pain, 0, (frame.temp, frame.again))
    for name, values in (("pearson", frame), ("spearman", frame.rank())):
        fit = sm.OLS(values.pain, sm.add_constant(values.drop(columns="pain"))).fit()
        assert found[name] == pytest.approx(fit.tvalues.paf / np.sqrt(fit.tvalues.paf**2 + fit.df_resid))
        assert found[f"{name}_p"] == pytest.approx(fit.pvalues.paf)


def test_a_constant_has_no_correlation():
    assert np.isnan(correlation(np.full(9, 10.1), np.arange(9.0), 2.5)["pearson"])


def test_icc_matches_the_analysis_of_variance():
    frame = paf_cohort(12)
    both = np.r_[frame.paf, frame.again + 0.1]
    long = {"y": both, "subject": np.tile(np.arange(12), 2), "visit": np.repeat([0, 1], 12)}
    subjects, visits, error = sm.stats.anova_lm(
        sm.formula.ols("y ~ C(subject) + C(visit)", pd.DataFrame(long)).fit()
    ).mean_sq
    assert icc(both[:12], both[12:]) == pytest.approx((subjects - error) / (subjects + error + (visits - error) / 6))


@pytest.mark.parametrize(("t", "n"), [(0.32, 30), (3.5, 20)])
def test_the_bayes_factor_matches_an_average_over_effect_sizes(t, n):
    def weighted(effect):
        return stats.nct.pdf(t, n - 1, effect * np.sqrt(n)) * stats.cauchy.pdf(effect, scale=0.5**0.5)

    assert bayes_factor(t, n) == pytest.approx(integrate.quad(weighted, -2, 2.5)[0] / stats.t.pdf(t, n - 1), rel=1e-4)


def test_reliability_judges_outliers_by_the_first_visit():
    first = np.linspace(9.8, 10.2, 20)
    second = first + np.random.default_rng(0).normal(0, 0.02, 20)
    second[:6] = 10.9
    found = reliability(first, second, 2.5)
    assert found["n_outliers"] == 6
    assert (found["t"], found["t_p"]) == pytest.approx(tuple(stats.ttest_rel(second[6:], first[6:])))
    assert reliability(first[:3], second[:3], 2.5) is None
