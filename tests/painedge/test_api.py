"""`import painedge`: the same results as the command line, from what a notebook holds."""

import inspect
import io
import json
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest

import painedge
from tests.support import TABLE_FEATURES, table_rows, write_table

QUICK = {"permutations": 0}


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    return painedge.train(pd.DataFrame(table_rows(60)), "nrs", **QUICK)


def test_python_and_the_command_line_give_identical_bundles(cli, model):
    assert not list(Path().iterdir())
    table = write_table(Path("table.csv"), table_rows(60))
    printed = cli("train", table, "--target", "nrs", "--permutations", 0, "--out", "command", "--json").json
    from_path = painedge.train(table, target="nrs", **QUICK)
    assert contents(from_path.save("path")) == contents(model.save("frame")) == contents("command")
    assert contents(painedge.load("command").save("copy")) == contents("command")
    assert model.figures.items() <= printed.items() and model.verdict == printed["verdict"] == "adds-to-clock"
    assert len(model.ledger) == len(model.scores) == 60


def test_arrays_train_and_score_as_a_table_does(model):
    table = pd.DataFrame(table_rows(60))
    x = table[list(TABLE_FEATURES)].to_numpy()
    from_arrays = painedge.train(x, ratings=table["nrs"], times=table["time"], names=TABLE_FEATURES, **QUICK)
    assert from_arrays.figures["auc"] == model.figures["auc"]
    scored = model.predict(table[::-1])
    assert scored.index.equals(table.index[::-1])
    np.testing.assert_array_equal(model.predict(x)["score"], scored["score"].sort_index())
    later = pd.DataFrame(table_rows(60, seed=1, first_day=40))
    held = {"ratings": later["nrs"], "times": later["time"]}
    assert model.check(later[list(TABLE_FEATURES)].to_numpy(), **held)["auc"] == model.check(later)["auc"] > 0.7


def test_an_array_must_have_the_models_width_and_may_be_a_list(model):
    x = pd.DataFrame(table_rows(5))[list(TABLE_FEATURES)].to_numpy()
    assert model.predict(x.tolist()).equals(model.predict(x))
    with pytest.raises(painedge.InputError, match="takes 4 features"):
        model.predict(np.hstack([x, x]))
    with pytest.raises(painedge.InputError, match="`ratings=`"):
        painedge.train(x, np.arange(5))


def test_epochs_train_and_the_model_streams(clinic, monkeypatch):
    import mne

    monkeypatch.setenv("PAINEDGE_CACHE", "cache")
    listed = pd.read_csv(clinic / "clips.csv")
    clips = [painedge.read(clinic / name)[0] for name in listed["file"]]
    info = mne.create_info(list(clips[0].channels), clips[0].sfreq, "dbs")
    epochs = mne.EpochsArray([clip.data_uv * 1e-6 for clip in clips], info, metadata=listed, verbose="error")
    model = painedge.train(epochs, "nrs", **QUICK)
    assert model.figures["auc"] == pytest.approx(painedge.train(clinic / "clips.csv", "nrs", **QUICK).figures["auc"])
    scores = model.predict(epochs[:2])["score"]
    assert model.predict(clips[1].data_uv, sfreq=clips[1].sfreq)["score"][0] == pytest.approx(scores[1], abs=1e-3)
    assert model.stream().push(clips[1].data_uv)[-1].score == pytest.approx(scores[1], abs=1e-3)
    assert model.run(clinic / listed["file"][1])["score"].iloc[-1] == pytest.approx(scores[1], abs=1e-3)
    assert not list(Path().iterdir())


def test_a_tilde_is_the_home_folder(model, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert model.save("~/decoder") == tmp_path / "home" / "decoder"
    assert painedge.load("~/decoder").export("onnx", "~/graphs")[0].parent == tmp_path / "home" / "graphs"


def test_a_model_shows_itself_briefly_or_as_its_report(model):
    assert len(repr(model)) < 100 and model.id in repr(model) and "simulated" in repr(model)
    assert model._repr_html_().startswith("<iframe sandbox") and model.id in model._repr_html_()


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"permutatons": 5}, "Did you mean 'permutations'"),
        ({"gap": -1}, "gap: .*got -1"),
        ({"ratings": [1, 2]}, "one for each"),
        ({"estimator": object(), "device": "rcs"}, "only linear"),
    ],
)
def test_a_wrong_option_is_named(options, problem):
    with pytest.raises(painedge.InputError, match=problem):
        painedge.train(pd.DataFrame(table_rows(20)), "nrs", **options)


def test_the_example_notebook(data):
    Path("ChronicPain2023_NatNeuro").mkdir()
    Path("ChronicPain2023_NatNeuro/PYTHON").symlink_to(data / "study")
    cells, names = json.loads((Path(__file__).parents[2] / "docs" / "example.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    lda, forest, table = names["lda"], names["forest"], names["table"].dropna(subset=list(names["lda"].features))
    assert lda.verdict == forest.verdict == "no-better-than-clock"
    assert lda.figures["auc"] != forest.figures["auc"] > 0.6
    graph = onnxruntime.InferenceSession("cp2-forest/features.onnx")
    (probability,) = graph.run(["probability"], {"features": table[list(forest.features)].to_numpy("float32")})
    np.testing.assert_allclose(probability, forest.predict(table, time="righttimes")["probability"], atol=1e-6)


def test_a_notebook_is_told_what_was_left_out(monkeypatch):
    shown = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stderr", shown)
    for name in (None, "edge", "firmware_params", "trainer", "hil_sim", "painedge"):  # as a new process has them
        monkeypatch.setattr(logging.getLogger(name), "handlers", [])
        monkeypatch.setattr(logging.getLogger(name), "level", 0 if name else logging.WARNING)
    table = pd.DataFrame(table_rows(30))
    painedge.train(table.assign(nrs=table["nrs"].where(table.index != 3)), "nrs", **QUICK)
    assert "Left out 1 of 30 rows" in shown.getvalue()
    assert sys.stderr is shown and not logging.getLogger("trainer").handlers


def test_importing_is_light():
    code = "import painedge, sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert "painedge" in loaded.stdout.split()
    assert not {"numpy", "pydantic", "typer", "pandas"} & set(loaded.stdout.split())


def test_every_entry_point_is_typed_and_documented():
    functions = [each for name in painedge.__all__ if inspect.isfunction(each := getattr(painedge, name))]
    functions += [each for name, each in vars(painedge.Model).items() if inspect.isfunction(each) and name[0] != "_"]
    for function in functions:
        signature = inspect.signature(function)
        assert "Returns" in function.__doc__ and ">>>" in function.__doc__, function
        assert signature.return_annotation is not signature.empty
        for name in signature.parameters.keys() - {"self"}:
            assert name in function.__doc__.partition("Parameters")[2], (function, name)


def test_onset_paf_and_sensitivity_give_the_commands_figures(cli, data):
    import mne

    epochs, rest = data / "lep_letswave" / "S02-epo.fif", data / "rest_eegmat" / "Subject00_rest60s.edf"
    detector = painedge.train_onset(mne.read_epochs(epochs, verbose="error"))
    printed = cli("onset", "train", epochs, "--out", "detector", "--json").json
    assert detector.figures["auc"] == printed["auc"] == painedge.evaluate_onset(epochs, detector)["auc"]

    printed = cli("paf", rest, "--band", "8-12", "--json").json
    assert painedge.paf(rest, band="8-12") == printed
    raw = mne.io.read_raw_edf(rest, verbose="error")
    assert painedge.paf(raw, band="8-12")["paf_hz"] == pytest.approx(printed["paf_hz"], abs=1e-6)

    paf_hz = np.random.default_rng(0).normal(10, 0.3, (2, 30))
    subjects = pd.DataFrame({"paf": paf_hz[0], "pain": 35 - 5 * paf_hz[0] + 2 * paf_hz[1]})
    subjects.to_csv("subjects.csv", index=False)
    flags = ("--target", "pain", "--band", "9-11", "--permutations", 9, "--out", "model", "--json")
    model = painedge.sensitivity(subjects, "pain", band="9-11", permutations=9)
    assert model.figures["auc"] == cli("sensitivity", "subjects.csv", *flags).json["auc"]
    assert model.predict(subjects)["score"].tolist() == cli("predict", "model", "subjects.csv", "--json").json["score"]
