"""The shared exports that were once misread, each with its right result."""

import numpy as np
import pytest

from edge.errors import InputError
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions

ZONE = "America/Los_Angeles"
QUESTION = "On a scale of 0-10, how bad is your pain right now?"


@pytest.fixture
def diary(data):
    def load(name, target="nrs", timezone=ZONE, **options):
        folder = data.parent / "cases" / "diaries"
        options = DataOptions(target=target, reports=folder / name, timezone=timezone, **options)
        return load_dataset(folder / "features.csv", options)

    return load


@pytest.fixture
def tables(data):
    return data.parent / "cases" / "tables"


@pytest.fixture
def truth(data):
    """The 24 reports that most of the cases hold, read without painedge."""
    import pandas as pd

    frame = pd.read_csv(data.parent / "cases" / "tables" / "repeated_rows.csv", parse_dates=["time"])[:24]
    return frame.assign(hour=frame.time.dt.hour + frame.time.dt.minute / 60)


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("two_patients.csv", "nrs", "'pt_id' names 2 people.*--where"),
        ("long_format.csv", "value", "equal times can carry different ratings.*--where question=nrs"),
        ("code_99.csv", "nrs", "row 2.*'99'.*no answer"),
    ],
)
def test_diaries_that_are_refused(diary, name, target, message):
    with pytest.raises(InputError, match=message):
        diary(name, target)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two_patients.csv", {"where": ("pt_id=P03",)}),
        ("long_format.csv", {"target": "value", "where": ("question=nrs",)}),
        ("resubmitted.csv", {}),
        ("hash_rows.csv", {}),
        ("qualtrics.csv", {"target": "Q1_1"}),
        ("qualtrics_denver.csv", {"target": "Q1_1"}),
        ("qualtrics_denver.csv", {"target": "Rate your pain now - Pain"}),
        ("google_forms.csv", {"target": "Pain right now (0-10)", "timezone": "America/Chicago"}),
    ],
)
def test_diaries_that_give_all_24_reports(diary, truth, name, options):
    dataset = diary(name, **options)
    assert dataset.ratings.tolist() == truth.nrs.tolist()
    assert dataset.features[:, 0] == pytest.approx(truth.acc_alpha)
    assert dataset.hours == pytest.approx(truth.hour, abs=0.06)


def test_a_correction_is_named(diary, caplog):
    diary("resubmitted.csv")
    assert "row 3 is kept and row 2 left out" in caplog.text


@pytest.mark.parametrize(("name", "target"), [("redcap_labels.csv", QUESTION), ("redcap_raw.csv", "nrs")])
def test_redcap(diary, truth, name, target):
    dataset, timed = diary(name, target), truth.drop([4, 9])  # two surveys say "[not completed]" for their time
    assert dataset.ratings.tolist() == timed.nrs.tolist()
    assert dataset.hours == pytest.approx(timed.hour)


def test_tables(tables, truth, caplog):
    def load(name, target="nrs", **options):
        return load_dataset(tables / name, DataOptions(target=target, **options))

    assert 9 not in load("year_typo.csv").rows
    assert "row 9, dated far" in caplog.text
    assert load("utc_named.csv", timezone=ZONE).hours == pytest.approx(truth.hour)
    assert np.flatnonzero(np.isnan(load("some_dates_only.csv").hours)).size == 6
    assert "whose hour is unknown" in caplog.text
    assert len(load("repeated_rows.csv")) == 24
    assert "7 exact copies" in caplog.text
    assert load("stim_pw.csv", "nrs_s0").feature_names == ("RACC2_delta", "RACC2_theta", "LAI1_beta", "LAI1_hgamma")

    labels = {"target": "nrs_s0", "reports": tables / "aligned_labels.csv"}
    with pytest.raises(InputError, match="--pair-by position"):
        load("aligned_features.csv", **labels)
    aligned, whole = load("aligned_features.csv", **labels, pair_by="position"), load("stim_pw.csv", "nrs_s0")
    assert aligned.ratings.tolist() == whole.ratings.tolist()
    assert aligned.features == pytest.approx(whole.features, abs=1e-3)


def test_yes_or_no_trains(cli, tables, tmp_path):
    flags = "--target", "in_pain", "--permutations", 0, "--json"
    result = cli("train", tables / "yes_no.csv", *flags, "--out", tmp_path / "b").json
    assert (result["n"], result["n_high"]) == (60, 21)


def test_stacked_headers_and_study_days_give_a_date_only_baseline(cli, data, tmp_path):
    path = data / "other_implants" / "PR01-LTFU-Neural_MADRS.csv"
    dataset = load_dataset(path, DataOptions(target="MADRS"))
    assert (dataset.features.shape, dataset.feature_names[0], dataset.hours) == ((451, 10), "Amyg1 - Amyg2 Alpha", None)
    result = cli("train", path, "--target", "MADRS", "--permutations", 0, "--json", "--out", tmp_path / "b").json
    figures = [result[key] for key in ("auc", "auc_forward", "auc_clock_forward")]
    assert figures == pytest.approx([0.7386, 0.75, 0.86], abs=0.005)  # as the data's own notes give them
