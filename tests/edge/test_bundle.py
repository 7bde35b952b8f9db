import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edge import Bundle, Decoder, InputError
from edge.atomic import new_folder, write_files
from edge.manifest import Manifest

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
    edit(copy, format_version=3)
    with pytest.raises(InputError, match=r"manifest.json has format version 3.*Upgrade"):
        Bundle.load(copy)


def test_format_1_opens_and_decides_as_it_did(cli, tmp_path):
    bundle = Bundle.load(FIXTURES / "bundle_v1")
    assert bundle.manifest(Manifest).model_dump(mode="json", exclude_unset=True) == bundle.document
    expected = [json.loads(line) for line in (FIXTURES / "decisions_v1.jsonl").read_text().splitlines()]
    decisions = cli("run", bundle.path, "--file", FIXTURES / "stream_v1.csv").lines
    assert [{key: line[key] for key in expected[0]} for line in decisions] == [
        pytest.approx(line, abs=1e-4) for line in expected
    ]
    assert {line["reason"] for line in expected} >= {None, "lost-packets", "stale"}
    assert not Decoder.load(bundle).push(np.zeros((1, 32)))[0].valid
    assert cli("report", bundle.path, "--out", tmp_path / "report.html").code == 0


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
