import pytest

from tests.support import table_rows, write_table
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
