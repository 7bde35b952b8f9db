"""The TOML file's sections."""

import json
import logging
import shutil
from pathlib import Path

import pytest

from painedge.flags import build_options
from tests.support import table_rows, write_table
from trainer.onset.options import TrialOptions
from trainer.options import TrainOptions
from trainer.resting.options import RestingOptions

FIXTURE = Path(__file__).parents[1] / "fixtures" / "core" / "settings_v2.toml"


def test_a_section_serves_its_command_alone(cli, tmp_path):
    settings = Path(shutil.copy(FIXTURE, tmp_path))
    write_table(tmp_path / "table.csv", table_rows(40))
    assert cli("train", "--config", settings).code == 0
    options = json.loads((tmp_path / "decoder" / "manifest.json").read_text())["options"]
    assert (options["band"], options["shrinkage"], options["seed"]) == ([], 0.5, 0)
    assert str(tmp_path / "graphs" / "features.onnx") in cli("export", "--config", settings, "--json").json["files"]
    assert cli("export", "--config", settings, "--out", tmp_path / "other").code == 0
    assert (tmp_path / "other" / "features.onnx").exists()
    assert build_options(RestingOptions, {}, settings, command="paf").band == "9-11"
    assert build_options(TrialOptions, {}, settings, command="onset.train").seed == 3
    assert build_options(TrainOptions, {}, settings, command="cohort").shrinkage == 0.5


@pytest.mark.parametrize(
    ("text", "band", "warns"),
    [
        ('band = "9-11"', ("9-11",), True),
        ('band = ["beta=12-30", "theta=4-8"]', ("beta=12-30", "theta=4-8"), False),
        ('band = "9-11"\n[Train]\nband = "12-30"', ("12-30",), False),
        ('model = "lssm"', (), False),
    ],
)
def test_a_key_at_the_top_still_counts_and_warns_if_ambiguous(tmp_path, caplog, text, band, warns):
    (tmp_path / "p.toml").write_text(text)
    with caplog.at_level(logging.WARNING):
        assert build_options(TrainOptions, {}, tmp_path / "p.toml").band == band
    assert ("ambiguous" in caplog.text and "[paf]" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[trian]\ngap = 1", "Did you mean 'train'"),
        ("[paf]\nshrinkage = 1", "in [paf]. It belongs under"),
        ("to = 'c'", "It belongs under [export]."),
        ("[train]\nforce = true", "unknown key 'force'"),
        ("[train]\ngap = -1", "key 'gap'"),
        ("[train]\n[TRAIN]", "twice"),
        ("version = 3", "Upgrade"),
    ],
)
def test_a_misplaced_key_is_named(cli, tmp_path, text, problem):
    (tmp_path / "p.toml").write_text(text)
    outcome = cli("train", "--config", tmp_path / "p.toml")
    assert (outcome.code, problem in outcome.err, "p.toml" in outcome.err) == (2, True, True), outcome.err
