from datetime import datetime, timedelta

import numpy as np
import pytest
from sklearn.metrics import root_mean_squared_error

import painedge
from tests.support import TABLE_FEATURES, table_rows, write_table
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.pipeline import train

OLD = table_rows(150, effect=3)


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    table = write_table(folder / "old.csv", OLD)
    return train(table, folder / "bundle", DataOptions(target="nrs"), TrainOptions(permutations=0)).bundle.path


@pytest.mark.parametrize(
    ("later", "status"),
    [
        ({"effect": 3}, "holds"),
        ({"effect": 0.7}, "weakened"),
        ({"effect": 0}, "fails"),
        ({"effect": 3, "offset": 12}, "shifted"),
        ({"effect": 3, "n_rows": 12}, "too-little-data"),
    ],
)
def test_a_table_that_has_grown_is_judged_on_its_new_rows(cli, bundle, tmp_path, later, status):
    new = table_rows(seed=1, first_day=60, **later)
    result = cli("check", bundle, write_table(tmp_path / "all.csv", OLD + new), "--json").json
    assert (result["status"], result["holds"]) == (status, status == "holds")
    assert (result["n"], result["n_trained_on"]) == (len(new), 150)
    assert (result["drift_fraction"] > 0.3) == (status == "shifted")


def test_the_training_rows_alone_prove_nothing(cli, bundle):
    outcome = cli("check", bundle, bundle.parent / "old.csv")
    assert outcome.code == 2
    assert "Give newer reports" in outcome.err


def test_clips_with_a_diary(cli, trained, clinic):
    outcome = cli("check", trained().path, clinic / "clips", "--reports", clinic / "diary.csv")
    assert "60 new reports (simulated data)" in outcome.out
    assert "Status: holds" in outcome.out


def test_an_implant_is_checked_through_its_twin(cli, clinic, tmp_path):
    header, *rows = (clinic / "clips.csv").read_text().splitlines()
    (tmp_path / "early.csv").write_text("\n".join([header, *(f"{clinic}/{row}" for row in rows[:30])]))
    flags = ("--target", "nrs", "--device", "percept", "--permutations", 0)
    assert cli("train", tmp_path / "early.csv", *flags, "--out", tmp_path / "implant").code == 0
    result = cli("check", tmp_path / "implant", clinic / "clips.csv", "--json").json
    assert (result["n"], result["n_trained_on"]) == (30, 30)
    assert result["auc"] > 0.7


def told_by(cause, seed, first_day, noise=0.3):
    """Rows in which pain and every feature follow `cause(hours, days)`, and nothing else."""
    rng = np.random.default_rng(seed)
    days = np.sort(rng.uniform(first_day, first_day + 45, 140))
    shared = cause(24 * (days % 1), days)
    features = np.outer(shared, [1, -1, 0.5, 2]) + noise * rng.normal(size=(len(days), 4))
    ratings = np.round(np.clip(5 + 2 * shared + 0.7 * rng.normal(size=len(days)), 0, 10), 1)
    return [
        {"time": str(datetime(2025, 1, 1) + timedelta(seconds=round(86_400 * day))), "nrs": rating, "dose": dose}
        | dict(zip(TABLE_FEATURES, row, strict=True))
        for day, rating, dose, row in zip(days, ratings.tolist(), shared.tolist(), features.tolist(), strict=True)
    ]


def checked(cli, folder, old, new, *flags):
    flags = ("--target", "nrs", "--features", "^left", "--permutations", 0, *flags)
    trained = cli("train", write_table(folder / "old.csv", old), *flags, "--out", folder / "bundle", "--json").json
    assert trained["verdict"] == "no-better-than-clock"
    return cli("check", folder / "bundle", write_table(folder / "new.csv", new), "--json").json


@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        (lambda hours, _: np.cos(np.pi * (hours - 20) / 12), ()),
        (lambda hours, _: np.where((hours > 8.5) & (hours < 20.5), 1.0, -1.0), ("--hour",)),
    ],
    ids=["wave", "day and night"],
)
def test_features_that_only_tell_the_hour_do_not_hold(cli, tmp_path, shape, flags):
    result = checked(cli, tmp_path, told_by(shape, 0, 0), told_by(shape, 1, 50), *flags)
    assert result["auc"] > 0.85 and result["auc_baseline"] > 0.85
    assert (result["status"], result["holds"]) == ("no-better-than-clock", False)


@pytest.mark.parametrize(("kept", "status"), [(True, "no-better-than-clock"), (False, "inconclusive")])
def test_a_confound_of_training_must_be_ruled_out_again(cli, tmp_path, kept, status):
    def dose(hours, _):
        return np.random.default_rng(int(1e6 * hours[0])).choice([-1.0, 1.0], len(hours))

    new = [{name: value for name, value in row.items() if kept or name != "dose"} for row in told_by(dose, 1, 50)]
    result = checked(cli, tmp_path, told_by(dose, 0, 0), new, "--confound", "dose")
    assert result["status"] == status
    assert "dose" in result["status_text"]


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    """A table of 210 reports, and a ridge that was trained on those from its second month to its third."""
    folder = tmp_path_factory.mktemp("late")
    rows = [row | {"vas": 10 * row["nrs"], "back": round(row["nrs"] / 2)} for row in table_rows(210, effect=3)]
    table, period = write_table(folder / "all.csv", rows), {"since": "2025-01-25", "until": "2025-02-18"}
    chosen = DataOptions(target="nrs", features="^left", **period)
    return train(table, folder / "bundle", chosen, TrainOptions(model="ridge", permutations=0)).bundle.path, rows


def test_reports_from_before_the_training_s_end_are_not_new(cli, late):
    bundle, rows = late
    result = cli("check", bundle, bundle.parent / "all.csv", "--json").json
    newer = [row for row in rows if row["time"] >= "2025-02-19"]
    assert (result["n"], result["n_older"]) == (len(newer), sum(row["time"] < "2025-01-25" for row in rows))

    predicted = cli("predict", bundle, bundle.parent / "all.csv", "--since", "2025-02-19", "--json").json
    assert predicted["time"] == [row["time"].replace(" ", "T") for row in newer]
    assert result["rmse"] == pytest.approx(root_mean_squared_error([row["nrs"] for row in newer], predicted["score"]))


@pytest.mark.parametrize("until", ["2025-02-10", "2025-01-20"], ids=["by its inputs", "by its ratings alone"])
def test_older_reports_alone_are_refused(cli, late, until):
    outcome = cli("check", late[0], late[0].parent / "all.csv", "--until", until)
    assert outcome.code == 2 and "no newer reports" in outcome.err


def test_a_repeated_protocol_is_not_taken_for_the_training(cli, bundle, tmp_path):
    again = table_rows(150, effect=3, first_day=90, offset=0.2)  # the same ratings at the same intervals
    result = cli("check", bundle, write_table(tmp_path / "again.csv", again), "--json").json
    assert (result["n"], result["known_to_be_newer"]) == (150, False)


@pytest.mark.parametrize("target", ["vas", "back", "nrs,vas"])
def test_another_scale_is_refused(cli, late, target):
    outcome = cli("check", late[0], late[0].parent / "all.csv", "--target", target)
    assert outcome.code == 2 and "another rating scale" in outcome.err


def test_the_same_scale_may_have_another_name(cli, bundle, tmp_path):
    rows = [{"pain" if key == "nrs" else key: x for key, x in row.items()} for row in table_rows(60, 3, seed=2)]
    assert cli("check", bundle, write_table(tmp_path / "new.csv", rows), "--target", "pain", "--json").json["n"] == 60


def test_several_scales_keep_the_standardisation_of_training(cli, late, tmp_path):
    rows, flags = late[1], ("--target", "nrs,back", "--features", "^left", "--permutations", 0)
    assert cli("train", write_table(tmp_path / "old.csv", rows[:90]), *flags, "--out", tmp_path / "b").code == 0
    worse = [row for row in rows[90:] if row["nrs"] > 6.5]
    result = cli("check", tmp_path / "b", write_table(tmp_path / "new.csv", worse), "--json").json
    assert (result["n_high"], result["n_low"]) == (len(worse), 0)


@pytest.mark.parametrize(("effect", "status"), [(3, "shifted"), (0, "fails")])
def test_a_stuck_state_is_never_told_to_collect_more(cli, bundle, tmp_path, effect, status):
    new = table_rows(30, effect, seed=1, first_day=60, offset=15)
    result = cli("check", bundle, write_table(tmp_path / "new.csv", new), "--json").json
    assert (result["status"], result["can_switch"], result["state_specificity"]) == (status, False, 0)
    assert "stuck" in result["status_text"] and "ollect" not in result["status_text"]


def test_retraining_says_when_the_cut_has_moved(cli, tmp_path):
    flags = ("--target", "nrs", "--permutations", 0, "--out", tmp_path / "b", "--force")
    assert cli("train", write_table(tmp_path / "old.csv", OLD[:50]), *flags).code == 0
    worse = [row | {"nrs": round(5 + row["nrs"] / 2, 1)} for row in table_rows(50, seed=3, first_day=60)]
    was, now = (np.median([row["nrs"] for row in rows]) for rows in (OLD[:50], worse))
    told = cli("train", write_table(tmp_path / "new.csv", worse), *flags).err
    assert f"High pain now begins at {now:g}, where it began at {was:g}" in told


def test_repeated_checks_share_their_error(cli, bundle, tmp_path):
    table = write_table(tmp_path / "new.csv", table_rows(40, effect=1.5, seed=1, first_day=60))
    once, often = (cli("check", bundle, table, "--tries", tries, "--json").json for tries in (1, 5))
    assert often["p_gain"] == pytest.approx(5 * once["p_gain"])
    assert painedge.load(bundle).check(table, tries=5)["p_gain"] == often["p_gain"]


def test_a_ridge_is_not_blamed_for_the_level_that_it_can_no_longer_follow(cli, tmp_path):
    """Pain climbs, and the brain tells only how it departs from that climb, as well later as before."""

    def rows(seed, first_day):
        rng = np.random.default_rng(seed)
        own = table_rows(240, effect=0, seed=seed, first_day=first_day)
        for row, level, brain in zip(own, np.linspace(2, 8, len(own)), rng.normal(size=len(own)), strict=True):
            row |= {"nrs": round(float(np.clip(level + brain, 0, 10)), 1), TABLE_FEATURES[0]: float(brain)}
        return own

    flags = ("--target", "nrs", "--model", "ridge", "--half-life", 3, "--permutations", 0, "--json")
    trained = cli("train", write_table(tmp_path / "old.csv", rows(0, 0)), *flags, "--out", tmp_path / "b").json
    result = cli("check", tmp_path / "b", write_table(tmp_path / "new.csv", rows(1, 100)), "--json").json
    assert trained["auc"] > 0.95 and result["auc_validated"] == trained["auc_brain"] < 0.8
    assert result["status"] not in ("weakened", "fails")
