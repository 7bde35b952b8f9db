"""The results of Shirvalkar et al. 2023, from their public tables, through the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from edge import Bundle
from edge.stages._inference import open_graph
from tests.support import STUDY_FEATURES

KEYS = {"lda_loo_auc": "auc", "lasso_loo_r2": "r2", "lda_first70_last30_auc": "auc_70_30"}
# Brain and clock, gapped; then brain, clock and both, forward. Computed with scikit-learn, apart from painedge.
CLOCK_TABLE = {
    "CP1": (0.51, 0.82, 0.55, 0.63, 0.61),
    "CP2": (0.85, 0.91, 0.85, 0.88, 0.87),
    "CP4": (0.78, 0.90, 0.73, 0.86, 0.88),
}


def chronic(data, patient):
    return data / "study" / f"{patient}_bndpwrbl.json", "--target", "nrs", "--time", "righttimes"


@pytest.mark.parametrize("patient", CLOCK_TABLE)
def test_every_published_row(cli, data, tmp_path, patient):
    rows = pd.read_csv(data / "study" / "published.csv").query("patient == @patient")
    assert len(rows) >= 7
    for row in rows.itertuples():
        source = chronic(data, patient)
        if row.data != "chronic":
            side = "bodyside=" + ("L" if patient == "CP1" else "R")
            source = data / "study" / f"{patient}_qstbndpwrbl.json", "--target", "pain", "--where", side
        flags = ["--features", row.features, "--preset", "study", "--permutations", 0, "--model", "lda"]
        flags[-1] = row.measure.partition("_")[0]
        flags += ["--shrinkage", 1] * (patient == "CP1")
        result = cli("train", *source, *flags, "--out", tmp_path / str(row.Index), "--json").json
        exact = (row.data, row.measure) == ("chronic", "lda_loo_auc")
        assert result[KEYS[row.measure]] == pytest.approx(row.published, abs=0.001 if exact else 0.002), row


@pytest.mark.parametrize("patient", CLOCK_TABLE)
def test_the_clock_wins_and_onnx_is_scikit_learn(cli, data, tmp_path, patient):
    source, out = chronic(data, patient), tmp_path / "bundle"
    result = cli("train", *source, "--features", STUDY_FEATURES, "--permutations", 0, "--out", out, "--json").json
    keys = ("auc", "auc_clock", "auc_forward", "auc_clock_forward", "auc_brain_clock_forward")
    assert [result[key] for key in keys] == pytest.approx(CLOCK_TABLE[patient], abs=0.03)
    # CP4's ratings do as well when rotated in time.
    assert result["verdict"] == ("no-better-than-clock" if patient == "CP2" else "chance")
    assert (result["auc_70_30"] is None) == any("70/30 AUC is withheld" in text for text in result["warnings"])
    assert patient != "CP4" or result["auc_70_30"] is None

    table = pd.read_json(source[0])
    x, rated = table[json.loads((out / "manifest.json").read_text())["features"]].to_numpy(), table.nrs.notna()
    model = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis("lsqr", "auto", [0.5, 0.5]))
    log_odds = model.fit(x[rated], table.nrs[rated] >= table.nrs.median()).decision_function(x)
    expected = expit(result["temper"] * log_odds)
    assert cli("export", out, "--to", "onnx", "--out", tmp_path / "onnx").code == 0
    assert (tmp_path / "onnx" / "features.onnx").read_bytes() == (out / "features.onnx").read_bytes()
    session = open_graph(Bundle.load(out), "features.onnx")
    score, probability = session.run(["score", "probability"], {"features": x.astype("f")})
    np.testing.assert_allclose(expit(score), expit(log_odds), atol=1e-5)
    np.testing.assert_allclose(probability, expected, atol=1e-5)
    np.testing.assert_allclose(cli("predict", out, source[0], "--json").json["probability"], expected, atol=1e-5)


def test_clips_simulated_from_a_real_table_reach_its_auc(cli, data, tmp_path):
    made = cli("simulate", "--from-table", *chronic(data, "CP2"), "--features", STUDY_FEATURES, "--out", tmp_path / "p")
    assert made.code == 0
    for preset in ("deployed", "study"):
        flags = ("--target", "nrs", "--preset", preset, "--permutations", 0, "--json")
        result = cli("train", tmp_path / "p" / "clips.csv", *flags, "--out", tmp_path / preset).json
        assert result["simulated"]
        assert result["auc"] == pytest.approx(0.8507, abs=0.05)
