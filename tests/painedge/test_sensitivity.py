import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from edge.bundle import Bundle
from tests.trainer.resting.signals import rest, save
from tests.trainer.sensitivity.cohorts import noise_cohort, paf_cohort, write

pytestmark = pytest.mark.draws

QUICK = ("--permutations", 39, "--splits", 20, "--json")
STORED = Path(__file__).parents[1] / "fixtures/sensitivity/bundle_v1"


@pytest.fixture
def fit(cli, tmp_path):
    """Run `sensitivity` on a frame."""

    def run(frame, *arguments, target="pain"):
        return cli("sensitivity", write(tmp_path / "subjects.csv", frame), "--target", target, *QUICK, *arguments)

    return run


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Twelve simulated people, whose pain falls as their rhythm quickens, and one whose file is lost."""
    folder, hz = tmp_path_factory.mktemp("rest"), np.linspace(9.4, 10.6, 12)
    (folder / "eeg").mkdir()
    for seed, each in enumerate(hz):
        save(folder / f"eeg/s{seed:02}.edf", rest(each, 30, n_channels=4, seed=seed), ("C3", "EEG Cz-Ref", "C4", "Pz"))
    files = [f"eeg\\s{seed:02}.edf" for seed in range(13)]
    return write(folder / "people.csv", pd.DataFrame({"file": files, "pain": [*(330 - 28 * hz), 50]}))


def test_predict_paf_alone(cli, data):
    result = cli("sensitivity", data / "predict_paf/subjects.csv", "--target", "class", *QUICK).json
    assert (result["n"], round(result["auc"], 3), result["verdict"]) == (118, 0.723, "above-chance")


def test_predict_paf_on_the_authors_split(cli, data):
    recipe = "--model", "logistic", "--covariates", "Volume_Day5>Volume_Day0", "--blank-is-false", "--ridge", 1
    table = data / "predict_paf/subjects.csv"
    outcome = cli("sensitivity", table, "--target", "class", "--split", "split", *recipe, "--splits", 200, "--json")
    spread = outcome.json["random_splits"]
    assert (outcome.json["test"]["n"], round(outcome.json["auc"], 3)) == (38, 0.887)
    assert 0.7 < spread["auc_median"] < 0.8 and spread["n_as_good"] < 10


def test_a_small_cohort_has_one_answer_whatever_the_seed_or_the_order_of_rows(fit):
    frame = paf_cohort(29, slope=-25)
    frame["pain"] = 1 * (frame.pain > frame.pain.median())
    first = fit(frame, "--covariates", "temp").json
    second = fit(frame.sample(frac=1, random_state=0), "--covariates", "temp", "--seed", 7).json
    assert first["cv"] == second["cv"] and first["verdict_text"] == second["verdict_text"]
    assert (first["cv"]["folds"], first["cv"]["repeats"]) == (5, 21)


def test_few_real_subjects_have_one_answer(cli, data, tmp_path):
    frame, results = pd.read_csv(data.parent / "cases/typed/few_subjects.csv"), []
    flags = "--target class --paf sensorimotor_paf --band 8-12 --covariates Volume_Day5 --permutations 0 --json"
    for seed in (0, 1):
        path = write(tmp_path / f"{seed}.csv", frame.sample(frac=1, random_state=seed))
        results.append(cli("sensitivity", path, *flags.split(), "--seed", seed, "--out", tmp_path / str(seed)).json)
    assert results[0]["cv"] == results[1]["cv"]


def test_a_cohorts_verdict_allows_for_its_tries(fit):
    assert "p = 0.050, allowing for 2 tries" in fit(paf_cohort(), "--tries", 2).json["verdict_text"]
    assert fit(paf_cohort(), "--tries", 3).json["verdict"] is None  # 39 permutations cannot show so small a p


def test_regression_from_table_to_prediction_export_and_report(cli, fit, tmp_path):
    frame, out = paf_cohort().rename(columns={"pain": "<b>pain"}), tmp_path / "model"
    arguments = "--paf-pain", "during", "--paf-retest", "again", "--control", "temp", "--covariates", "sex=F"
    result = fit(frame, *arguments, "--band", "9-11", "--out", out, target="<b>pain").json
    assert result["cv"]["r"] > 0.8 and result["reliability"]["icc"] > 0.8 and result["correlations"][0]["partial"]

    def inputs(each):
        return np.column_stack([each.paf, each.during - each.paf, each.sex == "F"])

    new = paf_cohort(5, seed=1)
    expected = LinearRegression().fit(inputs(frame), frame["<b>pain"]).predict(inputs(new))
    new.loc[4, "during"] = np.nan
    scored = cli("predict", out, write(tmp_path / "new.csv", new), "--json").json
    assert scored["predicted"] == pytest.approx([*expected[:4], None], abs=1e-3)
    assert "not seen in training" in cli("predict", out, write(tmp_path / "new.csv", new.assign(sex="female"))).err
    assert "also takes" in cli("predict", out, save(tmp_path / "one.edf", rest())).err

    assert cli("export", out, "--to", "onnx", "--out", tmp_path / "onnx").code == 0
    assert json.loads((tmp_path / "onnx/interface.json").read_text())["features"] == ["paf", "paf_shift", "sex=F"]
    page = (out / "report.html").read_text()
    assert "Simulated data" in page and "<b>" not in page and page.count("<img") == 7
    assert not any(b"Person" in path.read_bytes() for path in out.iterdir())
    assert cli("report", out).code == 0 and (out / "report.html").read_text() == page


def test_recordings_are_measured_as_paf_does_and_a_new_one_is_scored(cli, recorded, tmp_path):
    out, saved = tmp_path / "model", tmp_path / "features.csv"
    outcome = cli(
        "sensitivity", recorded, "--target", "pain", "--band", "8-12", "--out", out, "--save-features", saved, *QUICK
    )
    assert outcome.json["cv"]["r"] > 0.9 and outcome.json["n_unmeasured"] == 1 and "Row 14" in outcome.err
    again = cli("sensitivity", saved, "--target", "pain", *QUICK).json
    assert (again["band"], again["cv"]) == ("8-12", outcome.json["cv"])
    slow = save(tmp_path / "new.edf", rest(9.5, 30, 250, seed=50), sfreq=250)
    scored = cli("predict", out, slow, "--json").json
    assert scored["paf_hz"] == [cli("paf", slow, "--band", "8-12", "--json").json["paf_hz"]]
    assert scored["predicted"] == pytest.approx([64], abs=5) and scored["probability"][0] > 0.8
    by_folder, by_table = (cli("predict", out, path, "--json").json for path in (recorded.parent / "eeg", recorded))
    assert [*by_folder["score"], None] == by_table["score"] == cli("predict", out, saved, "--json").json["score"]


def test_connectivity_from_recordings(cli, recorded, tmp_path):
    out, saved = tmp_path / "model", tmp_path / "features.csv"
    arguments = "--target", "pain", "--model", "connectivity", "--classifier", "weighted-knn", "--select-p", 1, *QUICK
    result = cli("sensitivity", recorded, *arguments, "--out", out, "--save-features", saved).json
    assert result["n_features"] == 5 * (4 + 4 + 6) and len(result["classifiers"]) == 12
    assert cli("sensitivity", saved, *arguments).json["classifiers"] == result["classifiers"]
    # Each training subject is its own nearest neighbour, so its class comes back if it is measured alike.
    scored = cli("predict", out, recorded.parent / "eeg", "--json").json
    assert scored["probability"] == pytest.approx([1] * 6 + [0] * 6, abs=1e-4)
    assert (
        "nobody can be scored" in cli("predict", out, save(tmp_path / "few.edf", rest(n_channels=2), ("C3", "C4"))).err
    )


def test_connectivity_on_ready_features_with_a_questionnaire_and_a_held_out_set(cli, fit, tmp_path):
    x, sensitive, _ = noise_cohort(60, 200, effect=1.5)
    frame = pd.DataFrame(x).add_prefix("f").assign(hpt=46 - 5 * sensitive + x[:, -1] / 9, pcs=3 * sensitive + x[:, -2])
    arguments = (
        "--model",
        "connectivity",
        "--lower-is-sensitive",
        "--covariates",
        "pcs",
        "--holdout",
        20,
        "--show-inflation",
    )
    result = fit(frame, *arguments, "--out", tmp_path / "model", target="hpt").json
    assert (result["n_features"], result["n_train"], result["verdict"]) == (201, 40, "above-chance")
    assert result["strongest"][0]["feature"] == "pcs" and result["classifiers"][0]["unnested"]
    scored = cli("predict", tmp_path / "model", tmp_path / "subjects.csv", "--json").json
    assert np.mean((np.array(scored["probability"]) > 0.5) == sensitive) > 0.9


def test_transfer_is_blind_to_the_other_studys_scale(fit, tmp_path):
    other = paf_cohort(21, seed=5)
    moved = other.assign(paf=9.5 + (other.paf - 10) / 2, pain=other.pain / 10)
    plain, rescaled = (
        fit(paf_cohort(), "--model", "svm", "--transfer", write(tmp_path / "other.csv", each)).json
        for each in (other, moved)
    )
    assert plain["transfer_tails"] == rescaled["transfer_tails"] and plain["transfer"] == rescaled["transfer"]
    assert plain["transfer"]["accuracy"] > 0.75
    assert "repeats subjects" in fit(paf_cohort(), "--transfer", tmp_path / "subjects.csv").err
    wide = write(tmp_path / "other.csv", other.assign(paf_band="8-12 Hz"))
    assert "cannot be compared" in fit(paf_cohort(), "--band", "9-11", "--transfer", wide).err
    assert "Give --band" in fit(paf_cohort(), "--transfer", wide).err


def test_ways_of_giving_the_target_agree(fit):
    frame = paf_cohort(slope=-20)
    high = frame.pain > frame.pain.median()
    frame = frame.assign(
        word=np.where(high, " High", "low"), code=2 - high, a=frame.pain + frame.temp, b=frame.pain - frame.temp
    )
    results = [
        fit(frame, "--model", "logistic", *arguments, target=target).json
        for target, *arguments in (["word"], ["code", "--sensitive", 1], ["code", "--lower-is-sensitive"], ["a,b"])
    ]
    assert results[0]["cv"] == results[1]["cv"] == results[2]["cv"]
    assert results[0]["auc"] == results[3]["auc"] > 0.6


def test_noise_gets_the_verdict_chance_and_a_seed_fixes_the_figures(fit):
    result = fit(paf_cohort(slope=0)).json
    assert result["verdict"] == "chance" and result == fit(paf_cohort(slope=0)).json
    assert fit(paf_cohort(8)).json["verdict"] == "too-little-data"


def test_reliability_needs_no_target(cli, tmp_path):
    outcome = cli("sensitivity", write(tmp_path / "visits.csv", paf_cohort()), "--paf-retest", "again")
    assert outcome.code == 0 and "ICC(2,1)" in outcome.out


def test_a_stored_bundle_scores_and_reports(cli, tmp_path):
    frame = paf_cohort()
    expected = LinearRegression().fit(frame[["paf"]].to_numpy(), frame.pain).predict([[9.8]])
    outcome = cli("predict", STORED, write(tmp_path / "new.csv", pd.DataFrame({"paf": [9.8]})), "--json")
    assert outcome.json["score"] == pytest.approx(expected, abs=1e-3) and "taken as the model's" in outcome.err
    assert cli("report", STORED, "--out", tmp_path / "page.html").code == 0


@pytest.mark.parametrize(
    "columns", [{"paf": [10.0], "paf_band": "8\u201312 Hz"}, {"paf_8_12": [10.0]}, {"paf": [10.0, 11.3]}]
)
def test_a_model_refuses_another_bands_values(cli, tmp_path, columns):
    outcome = cli("predict", STORED, write(tmp_path / "new.csv", pd.DataFrame(columns)))
    assert outcome.code == 2 and "9-11 Hz" in outcome.err


def changed(column, value):
    frame = paf_cohort().astype(object)
    frame.loc[3, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (changed("paf", "1O.1"), (), "row 5, column 'paf'"),
        (changed("paf", 101.2), (), "no alpha frequency"),
        (changed("pain", -99), (), "missing value"),
        (changed("id", "Person0"), (), "rows 2 and 5"),
        (changed("id", "Mean"), (), "is a summary"),
        (changed("paf_band", "11-Sep"), (), "into a date"),
        (changed("part", "tset"), ("--split", "part"), "no side of a split"),
        (paf_cohort().assign(part="train"), ("--split", "part"), "both classes"),
        (paf_cohort().drop(columns="paf"), (), "which column holds PAF"),
        (paf_cohort().assign(paf=10), (), "the same for all"),
        (paf_cohort().assign(pain=5), (), "targets that differ"),
        (paf_cohort().assign(pain=""), (), "--target"),
        (paf_cohort(5), (), "needs 8"),
        (paf_cohort(), ("--holdout", 99), "--holdout"),
        (paf_cohort(), ("--out", "unwritten"), "--band"),
        (paf_cohort(), ("--covariates", "sex"), "sex=f"),
        (paf_cohort(), ("--covariates", "sex=X"), "It holds: f, m"),
        (paf_cohort(), ("--covariates", "pain>50"), "is the target"),
        (paf_cohort(), ("--shift", "during"), "--paf-pain"),
        (paf_cohort(), ("--model", "svm", "--covariates", "temp"), "PAF alone"),
        (paf_cohort(), ("--show-inflation",), "needs --model connectivity"),
        (paf_cohort(), ("--model", "connectivity", "--features", "("), "regular expression"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fit, frame, arguments, message):
    outcome = fit(frame, *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_the_verdict_says_when_paf_runs_against_the_papers(fit):
    usual, opposite = (fit(paf_cohort(slope=slope)).json for slope in (-60, 60))
    assert usual["verdict"] == opposite["verdict"] == "above-chance" and opposite["auc"] < 0.5
    assert "faster PAF" in opposite["verdict_text"] and "faster PAF" not in usual["verdict_text"]


def test_an_input_that_the_classes_were_made_from_is_named(fit):
    frame = paf_cohort()
    frame["group"] = (frame["temp"] < frame["temp"].median()).astype(int)
    assert "temp puts every subject" in fit(frame, "--covariates", "temp", target="group").err
    assert "puts every subject" not in fit(frame, "--covariates", "temp").err


def test_the_page_leads_with_one_auc_and_every_output_says_whose_it_is(cli, fit, tmp_path):
    result = fit(paf_cohort(), "--band", "9-11", "--study-code", "PAF-7", "--out", tmp_path / "model").json
    page = (tmp_path / "model/report.html").read_text("utf-8")
    banner = page.partition('<div class="banner')[2].partition("</div>")[0]
    assert banner.count("AUC") == 1 and f"AUC {result['auc']:.3f}" in banner
    files = cli("export", tmp_path / "model", "--to", "onnx", "--out", tmp_path / "onnx", "--json").json["files"]
    for content in (page.encode(), *(Path(file).read_bytes() for file in files)):
        assert b"PAF-7" in content and Bundle.load(tmp_path / "model").id.encode() in content
