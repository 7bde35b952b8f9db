import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.stattools import pacf

from tests.support import STUDY_FEATURES, table_rows, write_table
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.study.bouts import bout_figures
from trainer.study.options import StudyOptions
from trainer.study.pipeline import run_study
from trainer.study.ratings import agreement_rows, daily_trend, evenly_sampled, partial_autocorrelation
from trainer.study.sites import Site, feature_sets, site_of


@pytest.fixture(scope="module")
def cp2(data, tmp_path_factory):
    out, folder = tmp_path_factory.mktemp("study") / "out", data / "study"
    study = StudyOptions(acute=folder / "CP2_qstbndpwrbl.json", pain_side="R", jobs=1)
    options = TrainOptions(preset="study", model="lda", permutations=19)
    run_study(folder / "CP2_bndpwrbl.json", out, DataOptions(), options, study)
    return {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}


def test_the_released_columns_keep_their_places(cp2):
    assert list(cp2["models"])[23:28] == ["verdict", "q", "q_shift", "preset", "simulated"]


def test_the_tables_agree_with_the_paper_and_with_other_libraries(cp2, data):
    models = cp2["models"].set_index(["analysis", "target", "laterality", "region"]).sort_index()
    assert models.auc["chronic", "nrs", "contralateral", "acc"] == pytest.approx(0.78667, abs=1e-4)
    assert models.auc["acute_affected_side", "pain", "bilateral", "acc"] == pytest.approx(0.739583, abs=1e-4)
    assert len(models) == 9 * 6  # chronic, stable or not, and pain and temperature on each side
    family = models.loc["chronic", "nrs"]
    np.testing.assert_allclose(family.q, multipletests(family.p, method="fdr_by")[1])

    chronic = pd.read_json(data / "study" / "CP2_bndpwrbl.json")
    acute = pd.read_json(data / "study" / "CP2_qstbndpwrbl.json").query("bodyside == 'R'")
    names = chronic.filter(regex=STUDY_FEATURES).columns
    lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(scale(chronic[names]), chronic.nrs >= chronic.nrs.median())
    carried = roc_auc_score(acute.pain >= acute.pain.median(), lda.decision_function(scale(acute[names])))
    assert cp2["transfer"].auc[0] == pytest.approx(carried)
    weights = cp2["weights"].query("analysis == 'chronic'").set_index("feature").loc[names]
    np.testing.assert_allclose(weights.normalised, lda.coef_[0] / np.abs(lda.coef_).max(), atol=0.02)
    assert models.n_high["stable_vs_fluctuating"].iloc[0] == np.count_nonzero(np.diff(chronic.nrs))

    delta = cp2["ofc_vs_acc"].query("analysis == 'chronic' and laterality == 'contralateral' and band == 'delta'")
    assert delta.z.item() > 3  # the paper's finding in every patient
    assert cp2["autocorrelation"].set_index("lag_h").pacf.idxmax() == 24


def test_clips_give_bouts_and_state_space_models(cli, clinic, tmp_path):
    flags = ("--features", "leftofc", "--window", 8, "--permutations", 0, "--jobs", 1, "--json")
    result = cli("study", clinic / "clips.csv", "--out", tmp_path / "out", *flags).json
    assert {row["model"] for row in result["models"] if row["analysis"] == "chronic"} == {"lda", "lasso", "lssm"}
    bouts = {row["feature"]: row for row in result["bouts"]}
    assert bouts["leftofc_beta"]["share_of_time"] > 0.95  # planted
    assert bouts["leftofc_high_gamma"]["mean_bout_s"] < bouts["leftofc_beta"]["mean_bout_s"]
    assert pd.read_csv(tmp_path / "out" / "power_curves.csv").simulated.all()


def test_the_command_ends_with_its_findings(cli, tmp_path):
    table = write_table(tmp_path / "rows.csv", table_rows(60))
    flags = ("--model", "lda", "--permutations", 199, "--jobs", 1, "--study-code", "CP-07", "--out", tmp_path / "out")
    lines = cli("study", table, *flags).out.splitlines()
    models = pd.read_csv(tmp_path / "out" / "models.csv")
    ending = " ".join(map(str.strip, lines[lines.index("Findings for CP-07, on simulated data:") :]))
    assert f"{(models.q <= 0.05).sum()} of {len(models)} models beat shuffled" in ending
    assert f"{(models.verdict == 'adds-to-clock').sum()} of the {len(models)} models with a verdict add" in ending
    assert set(models.tries) == {len(models)} and f"allowing for {len(models)} tries" in ending
    assert f"AUC {models.auc.max():.2f}" in lines[1] and set(models.study_code) == {"CP-07"} and len(lines) < 25


def test_bouts_are_runs():
    figures = bout_figures(np.array([1, 1, 0, 0, 1, 0, 1, 1, 1, 0], dtype=bool), 0.5)
    assert figures == pytest.approx({"bouts_per_s": 0.6, "mean_bout_s": 1.0, "share_of_time": 0.6})


def test_partial_autocorrelation_is_statsmodels():
    series = lfilter([1], [1, -0.5, 0.3], np.random.default_rng(0).normal(size=300))
    np.testing.assert_allclose(partial_autocorrelation(series, 10), pacf(series, 10, "ols")[1:], atol=1e-10)


def test_uneven_reports_are_resampled_without_overshoot():
    series, step_h = evenly_sampled(np.array([0, 6, 12, 12.01, 30, 36]) / 24, np.array([2, 2, 7, 9, 8, 8.0]))
    assert (step_h, series.tolist()) == (pytest.approx(6), pytest.approx([2, 2, 8, 8, 8, 8, 8]))


def test_a_daily_trend_is_found_and_not_invented_for_the_night():
    hours = np.random.default_rng(0).uniform(7.6, 24, 2000)
    trend = daily_trend(hours, np.cos(2 * np.pi * hours / 24)[:, None])[:, 0]
    assert np.isnan(trend[1:3]).all()
    np.testing.assert_allclose(trend[3:], np.cos(2 * np.pi * np.arange(9, 24, 3) / 24), atol=0.04)


def test_agreement_pairs_ratings_by_row():
    (row,) = agreement_rows({"nrs": {1: 2, 2: 9, 3: 4, 5: 7}, "vas": {1: 20, 3: 40, 4: 0, 5: 70}})
    assert (row["n"], row["r"]) == (3, pytest.approx(1))


def test_sites_and_their_models():
    assert {site_of(name) for name in ("leftacc", "L ACC", "ACC_left", "lacc")} == {Site("left", "acc")}
    assert site_of("lead") == Site(None, "lead")
    sets = feature_sets([Site("right", "acc"), Site("right", "ofc")], "left")
    assert [(s.laterality, s.region) for s in sets] == [("contralateral", name) for name in ("acc+ofc", "acc", "ofc")]
