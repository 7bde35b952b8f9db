import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from brainflow.ml_model import BrainFlowClassifiers, BrainFlowMetrics, BrainFlowModelParams, MLModel

from edge import Decoder
from edge.stages._inference import score_features
from hil_sim.lfp import synthesise
from tests.support import table_rows, write_table

FIXTURES = Path(__file__).parents[1] / "fixtures" / "core"


@pytest.fixture
def train(cli, tmp_path):
    def run(rows, *flags, out="bundle"):
        table = write_table(tmp_path / "table.csv", rows)
        return cli("train", table, "--target", "nrs", "--out", tmp_path / out, "--permutations", 19, "--json", *flags)

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.draws
def test_the_same_input_gives_the_same_bytes_and_nothing_is_overwritten(train, tmp_path):
    rows = table_rows(60, effect=3)
    result = train(rows).json
    assert (result["n"], result["p"], result["verdict"]) == (60, 1 / 20, "adds-to-clock")
    assert train(rows, out="again").code == 0
    assert contents(tmp_path / "bundle") == contents(tmp_path / "again")
    assert "--force" in train(rows, "--seed", 1).err
    assert contents(tmp_path / "bundle") == contents(tmp_path / "again")
    assert train(rows, "--seed", 1, "--force").code == 0
    assert contents(tmp_path / "bundle") != contents(tmp_path / "again")


def test_row_order_and_unrated_rows_change_nothing_but_the_count(train, cli, tmp_path):
    rows = table_rows(50)
    shuffled = [rows[index] for index in np.random.default_rng(0).permutation(50)] + [rows[0] | {"nrs": ""}]
    clean, messy = train(rows, out="clean").json, train(shuffled).json
    assert messy["auc"] == clean["auc"]
    assert messy["excluded"] == [{"kind": "row", "reason": "no rating", "count": 1}]
    scores = cli("predict", tmp_path / "bundle", tmp_path / "table.csv", "--json").json["score"]
    model = json.loads((tmp_path / "bundle" / "manifest.json").read_text())
    x = np.array([[row[name] for name in model["features"]] for row in shuffled])
    line = model["model"]
    np.testing.assert_allclose(scores, (x - line["center"]) @ line["weights"] + line["intercept"], atol=1e-5)


def test_a_lopsided_split_gives_its_counts_and_a_remedy(train, tmp_path):
    rows = [row | {"nrs": 9 if index % 4 == 0 else 8} for index, row in enumerate(table_rows(40))]
    outcome = train(rows)
    assert (outcome.code, outcome.out) == (2, "")
    assert "40 high and 0 low" in outcome.err
    assert "--threshold 9" in outcome.err
    assert not (tmp_path / "bundle").exists()
    assert train(rows, "--threshold", 9).json["n_high"] == 10


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--shrinkage", 2], "--shrinkage"),
        (["--threshold", 5, "--percentiles", 20], "not both"),
        (["--model", "lssm"], "feature table"),
        (["--features", "("], "regular expression"),
        (["--on-probability", 0.3], "--off-probability"),
        (["--gap", 100], "--gap"),
    ],
)
def test_bad_options_exit_2(train, flags, problem):
    outcome = train(table_rows(40), *flags)
    assert outcome.code == 2
    assert problem in outcome.err


@pytest.mark.parametrize("flags", [["--model", "lasso"], ["--tune", "both"], ["--hour", "--history", 4]], ids=str)
def test_other_models_train_and_predict(train, cli, tmp_path, flags):
    rows = table_rows(60, effect=3)
    result = train(rows, *flags).json
    assert result["auc"] > 0.85
    assert ("r2" in result) == ("lasso" in flags)
    probability = cli("predict", tmp_path / "bundle", tmp_path / "table.csv", "--json").json["probability"]
    assert np.corrcoef(probability, [row["nrs"] for row in rows])[0, 1] > 0.7


def test_the_hour_is_credited_to_the_clock_and_not_to_the_brain(train):
    rows = [row | {"nrs": 2 + 6 * (row["time"][11:13] >= "12")} for row in table_rows(80, effect=0)]
    result = train(rows, "--hour").json
    assert result["auc"] > 0.95 > 0.7 > result["auc_brain"]
    assert result["verdict"] == "chance"


def test_a_clock_that_stands_still_is_no_baseline(train):
    rows = table_rows(60, effect=3)
    assert train([row | {"time": "2025-01-01 10:00"} for row in rows]).json["verdict"] == "too-little-data"
    assert "only the date" in train([row | {"time": row["time"][:10]} for row in rows], "--force").json["verdict_text"]


def test_a_feature_that_float32_would_spoil_is_refused(train):
    outcome = train([row | {"leftacc_beta": 1e9 + row["leftacc_beta"]} for row in table_rows(40)])
    assert outcome.code == 2
    assert "'leftacc_beta' does not fit in single precision" in outcome.err


@pytest.mark.draws
def test_the_report_is_self_contained_and_keeps_text_as_text(train, tmp_path):
    rows = [{"</script><b>" if key == "leftacc_beta" else key: v for key, v in row.items()} for row in table_rows(40)]
    assert train(rows).code == 0
    page = (tmp_path / "bundle" / "report.html").read_text()
    assert "Simulated data" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 9
    assert all(source.startswith("data:") for source in sources)
    assert "</script>" not in page
    assert not any(b"2025-01" in content for content in contents(tmp_path / "bundle").values())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_of_version_1_retrain_in_one_command(cli, tmp_path, encoding):
    settings = tmp_path / "patient.toml"
    settings.write_text((FIXTURES / "settings_v1.toml").read_text(), encoding=encoding, newline="\r\n")
    write_table(tmp_path / "table.csv", table_rows(40))
    assert cli("train", "--config", settings, "--shrinkage", 0.25).code == 0
    options = json.loads((tmp_path / "decoder" / "manifest.json").read_text())["options"]
    assert (options["permutations"], options["shrinkage"]) == (9, 0.25)


@pytest.mark.parametrize(
    ("text", "problem"),
    [("targit = 'nrs'", "Did you mean 'target'"), ("gap = -1", "key 'gap'"), ("version = 3", "Upgrade"), ("a", "TOML")],
)
def test_bad_settings_name_the_file(cli, tmp_path, text, problem):
    (tmp_path / "patient.toml").write_text(text)
    outcome = cli("train", "--config", tmp_path / "patient.toml")
    assert outcome.code == 2
    assert "patient.toml" in outcome.err
    assert problem in outcome.err


def test_a_table_s_bundle_refuses_signal_and_a_clip_bundle_scores_a_list(train, cli, trained, clinic, tmp_path):
    train(table_rows(40))
    assert "trained on a feature table" in cli("predict", tmp_path / "bundle", clinic / "clips.csv").err
    shutil.copy(min((clinic / "clips").iterdir()), tmp_path / "one.edf")
    listing = write_table(tmp_path / "list.csv", [{"file": "gone.edf"}, {"file": "one.edf"}])
    missing, score = cli("predict", trained().path, listing, "--json").json["score"]
    assert missing is None
    assert score == cli("predict", trained().path, clinic / "clips.csv", "--json").json["score"][0]


@pytest.mark.parametrize("options", [{}, {"model": "lssm"}, {"preset": "study"}])
def test_the_graphs_run_in_brainflow(cli, trained, tmp_path, options):
    bundle = trained(**options)
    assert "Verdict" in cli("export", bundle.path, "--to", "onnx", "--out", tmp_path).err
    signal, decoder = synthesise(np.random.default_rng(0), np.zeros((4, 6)), 30 * 422, 422), Decoder.load(bundle)
    decoder.push(signal)
    for name, values in (("features_single.onnx", decoder.features), ("signal.onnx", signal)):
        params = BrainFlowModelParams(BrainFlowMetrics.USER_DEFINED, BrainFlowClassifiers.ONNX_CLASSIFIER)
        params.file, params.output_name = str(tmp_path / name), "probability"
        model = MLModel(params)
        model.prepare()
        probability = model.predict(values.ravel().astype(float))
        model.release()
        assert probability == pytest.approx(score_features(bundle, decoder.features[None])[1], abs=1e-4)


def test_a_decoder_of_snapshots_scores_a_folder_that_also_holds_signal(cli, tmp_path):
    cli("simulate", "--out", tmp_path / "p", "--format", "percept", "--clips", 20)
    clips, flags = tmp_path / "p" / "clips", ("--target", "nrs", "--percept-data", "snapshots", "--permutations", 0)
    cli("train", clips, "--reports", tmp_path / "p" / "diary.csv", *flags, "--out", tmp_path / "bundle")
    assert len(cli("predict", tmp_path / "bundle", clips, "--json").json["score"]) == 20
