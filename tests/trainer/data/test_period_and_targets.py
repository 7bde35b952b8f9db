"""`--since`, `--until`, and targets made of several scales."""

from collections import Counter
from datetime import date

import numpy as np
import pytest
from scipy.stats import zscore

from edge import InputError
from tests.support import table_rows, write_table
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions


def load(tmp_path, rows, **options):
    return load_dataset(write_table(tmp_path / "table.csv", rows), DataOptions(**{"target": "nrs"} | options))


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ({"since": "2025-01-03", "until": "2025-01-05"}, "2025-01-03 02:00:00", "2025-01-05 17:00:00"),
        ({"since": date(2025, 1, 3), "until": "2025-01-05T10:00"}, "2025-01-03 02:00:00", "2025-01-05 10:00:00"),
        ({"since": "2025-01-03T09:00Z", "timezone": "+01:00"}, "2025-01-03 16:00:00", "2025-01-09 19:00:00"),
    ],
)
def test_both_ends_belong_to_the_period_and_the_ledger_counts_the_rest(tmp_path, options, first, last):
    rows = table_rows(30)
    dataset = load(tmp_path, rows, **options)
    assert list(dataset.ratings) == [row["nrs"] for row in rows if first <= row["time"] <= last]
    counts = Counter(entry.reason for entry in dataset.ledger)
    assert counts["before --since"] == sum(row["time"] < first for row in rows)
    assert counts["after --until"] == sum(row["time"] > last for row in rows)


def test_a_period_of_study_days(tmp_path):
    rows = [{"study_day": day, "nrs": day % 7, "leftacc_beta": np.sin(day)} for day in range(40)]
    assert len(load(tmp_path, rows, since="10", until="day 19")) == 10
    with pytest.raises(InputError, match="count study days"):
        load(tmp_path, rows, since="2025-01-01")


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--since", "03/04/2025", "2025-03-31"),
        ("--since", "12", "have dates"),
        ("--until", "2024-01-01", "2025-01-01T08"),
    ],
)
def test_a_period_that_cannot_be_met_is_refused(cli, tmp_path, flag, value, words):
    table = write_table(tmp_path / "table.csv", table_rows(30))
    outcome = cli("train", table, "--target", "nrs", flag, value, "--out", tmp_path / "out")
    assert outcome.code == 2 and words in outcome.err


def test_a_period_needs_times(tmp_path):
    with pytest.raises(InputError, match="no dates for --since"):
        load(tmp_path, [{"nrs": row % 7, "leftacc_beta": np.sin(row)} for row in range(30)], since="2025-01-01")


def with_scales(n_rows):
    rng = np.random.default_rng(1)
    return [
        row | {"vas": round(8 * row["nrs"] + rng.uniform(0, 20)), "relief": round(10 - row["nrs"], 1)}
        for row in table_rows(n_rows)
    ]


def test_several_scales_are_a_mean_of_z_scores_and_no_features(tmp_path):
    rows = with_scales(40)
    rows[3]["vas"] = ""
    dataset = load(tmp_path, rows, target="nrs, vas,relief", higher_is_better=("relief",))
    answers = np.array([[row["nrs"], row["vas"], -row["relief"]] for row in rows if row["vas"] != ""])
    np.testing.assert_allclose(dataset.ratings, zscore(answers).mean(axis=1), atol=1e-12)
    assert not {"nrs", "vas", "relief"} & set(dataset.feature_names)

    early, order = np.arange(39) < 20, np.random.default_rng(0).permutation(39)
    shuffled = answers[order]
    expected = ((shuffled - shuffled[early].mean(axis=0)) / shuffled[early].std(axis=0)).mean(axis=1)
    np.testing.assert_allclose(dataset.target.refitted(dataset.ratings[None, order], early)[0], expected, atol=1e-12)


def test_relief_gives_the_decoder_that_its_pain_would(cli, tmp_path):
    table = write_table(tmp_path / "table.csv", with_scales(50))
    shared = ("train", table, "--features", "^left", "--permutations", 0, "--json")
    pain = cli(*shared, "--target", "nrs", "--threshold", 6, "--out", tmp_path / "a").json
    relief = cli(
        *shared, "--target", "relief", "--higher-is-better", "relief", "--threshold", 4, "--out", tmp_path / "b"
    )
    assert (relief.json["n_high"], relief.json["auc"]) == (pain["n_high"], pain["auc"])
    assert "10 - relief" in (tmp_path / "b" / "report.html").read_text()


def test_check_knows_several_scales_by_name_and_takes_no_other(cli, tmp_path):
    rows = [row | {"worst": min(row["nrs"] + 1, 10)} for row in with_scales(70)]
    flags = ("--features", "^left", "--permutations", 0, "--out", tmp_path / "b")
    cli("train", write_table(tmp_path / "early.csv", rows[:40]), "--target", "nrs,vas", *flags)
    check = ("check", tmp_path / "b", write_table(tmp_path / "table.csv", rows))
    assert cli(*check, "--target", "vas,nrs", "--json").json == cli(*check, "--json").json
    assert "another rating scale" in cli(*check, "--target", "worst,vas").err


@pytest.mark.parametrize("model", ["lda", "ridge"])
def test_a_report_s_answers_do_not_reach_the_model_that_scores_it(tmp_path, model):
    def score_of_last(vas):
        rows = with_scales(50)
        rows = [row | {"vas": 40 + index * 7 % 5} for index, row in enumerate(rows[:-1])] + [rows[-1] | {"vas": vas}]
        dataset = load(tmp_path, rows, target="nrs,vas", features="^left")
        return pose(dataset, TrainOptions(model=model, permutations=0), "pain").evaluate(brief=True).scores["model"][-1]

    assert score_of_last(41) == pytest.approx(score_of_last(95), abs=1e-9)
