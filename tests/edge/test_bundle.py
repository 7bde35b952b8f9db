import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edge import Bundle, Decoder, InputError
from edge.files._atomic import new_folder, write_files
from edge.manifest import Manifest
from edge.stages._inference import score_features

FIXTURES = Path(__file__).parents[1] / "fixtures" / "core"


@pytest.fixture
def copy(trained, tmp_path):
    return Path(shutil.copytree(trained().path, tmp_path / "copy"))


@pytest.mark.parametrize("name", ["features.onnx", "signal.onnx", "training.json", "manifest.json"])
def test_a_damaged_or_missing_file_is_named(copy, name):
    (copy / name).write_bytes((copy / name).read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        Bundle.load(copy)
    (copy / name).unlink()
    with pytest.raises(InputError, match=name):
        Bundle.load(copy)


def edit(folder, **changes):
    document = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_bytes(json.dumps(document | changes, indent=4).replace("\n", "\r\n").encode())


def test_the_checksum_covers_values_but_not_layout(copy):
    edit(copy)
    assert Bundle.load(copy).kind == "decoder"
    edit(copy, verdict_text="Deploy it.")
    with pytest.raises(InputError, match="edited"):
        Bundle.load(copy)


def test_a_newer_format_is_refused_by_name(copy):
    edit(copy, format_version=4)
    with pytest.raises(InputError, match=r"manifest.json has format version 4.*Upgrade"):
        Bundle.load(copy)


def released_decisions(name):
    """What a release decided, but for its one fault: it entered state 1 on the first decision after a stale one."""
    lines = [json.loads(line) for line in (FIXTURES / name).read_text().splitlines()]
    assert (lines[8]["reason"], lines[9]["state"]) == ("stale", 1)
    lines[9]["state"] = 0
    return lines


def test_format_1_opens_and_decides_as_it_did(cli, tmp_path):
    bundle = Bundle.load(FIXTURES / "bundle_v1")
    assert bundle.manifest(Manifest).model_dump(mode="json", exclude_unset=True) == bundle.document
    expected = released_decisions("decisions_v1.jsonl")
    decisions = cli("run", bundle.path, "--file", FIXTURES / "stream_v1.csv").lines
    assert [{key: line[key] for key in expected[0]} for line in decisions] == [
        pytest.approx(line, abs=1e-4) for line in expected
    ]
    assert {line["reason"] for line in expected} >= {None, "lost-packets", "stale"}
    assert not Decoder.load(bundle).push(np.zeros((1, 32)))[0].valid
    assert cli("report", bundle.path, "--out", tmp_path / "report.html").code == 0


def test_a_stream_of_version_2_plays_with_its_rail_and_its_overdue_decisions(cli):
    decisions = cli("run", FIXTURES / "bundle_v1", "--file", FIXTURES / "stream_v2.csv").lines
    assert [line["t"] for line in decisions] == list(range(1, 10))
    assert [line["reason"] for line in decisions[4:]] == ["no-data", "stale", None, "lost-packets", "railed"]


def test_format_2_opens_with_its_gate_and_decides_as_it_did(cli, tmp_path):
    bundle = Bundle.load(FIXTURES / "bundle_v2")
    assert bundle.manifest(Manifest).model_dump(mode="json", exclude_unset=True) == bundle.document
    expected = released_decisions("decisions_v2.jsonl")
    decisions = cli("run", bundle.path, "--file", FIXTURES / "stream_v1.csv").lines
    assert [{key: line[key] for key in expected[0]} for line in decisions] == [
        pytest.approx(line, abs=1e-4) for line in expected
    ]
    noise_uv = np.random.default_rng(0).normal(0, 17, (1, 160))
    assert [Decoder.load(bundle).push(gain * noise_uv)[-1].valid for gain in (1, 100)] == [True, False]
    assert cli("report", bundle.path, "--out", tmp_path / "report.html").code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "SIM-02, bundle 07ef0614" in page and "Where the signal goes with pain" in page


def test_format_2_opens_a_classifier_and_scores_as_its_tree_did():
    bundle = Bundle.load(FIXTURES / "classifier_v2")
    assert bundle.manifest(Manifest).model.description == "DecisionTreeClassifier"
    scores = score_features(bundle, np.array([[-2.0], [2.0]]))[0]
    np.testing.assert_allclose(1 / (1 + np.exp(-scores)), [0.263158, 0.904762], atol=1e-5)


def test_a_failed_write_leaves_the_old_folder(copy):
    before = sorted(copy.parent.rglob("*"))
    with pytest.raises(RuntimeError), new_folder(copy, "manifest.json", force=True) as draft:
        (draft / "half").write_text("")
        raise RuntimeError
    assert sorted(copy.parent.rglob("*")) == before


def test_force_never_replaces_a_folder_that_is_not_ours(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="not ours"), new_folder(tmp_path, "manifest.json", force=True):
        pass
    with pytest.raises(InputError, match="not ours"):
        write_files(tmp_path, {"new.txt": "", "thesis.txt": "other"}, force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
