"""Damaged files give a result or an InputError that names them, through everything that `inspect` and `train` do."""

import json
import os
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from hil_sim.formats.pcs import write_pcs
from hil_sim.formats.percept import write_percept
from hil_sim.formats.plain import write_edf, write_npz
from hil_sim.formats.rcs import write_rcs
from hil_sim.patient import PatientOptions, simulate_patient
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.data.overview import overview_of
from trainer.readers import read_recordings
from trainer.readers.formats import MAX_RECORDING_BYTES

EXAMPLES = int(os.environ.get("PAINEDGE_FUZZ_EXAMPLES", "20"))
FILES = {
    "percept": "report.json",
    "rcs signal": "rcs/**/RawDataTD.json",
    "rcs settings": "rcs/**/DeviceSettings.json",
    "pcs text": "pcs/*/*.txt",
    "pcs xml": "pcs/*/*.xml",
    **{name: name for name in ("clip.edf", "clip.npz", "clip.csv", "board.csv", "gui.txt", "stream.txt")},
    **{name: name for name in ("table.csv", "table.json", "table.xlsx")},
}
PIECES = [b"", b"\0", b"\n", b",", b'"', b"[", b"}", b"-", b"9" * 30, b"1e999", b"NaN", b"null", b"\xff", b"<", b"e9"]
VALUES = [None, [], {}, "", "x", -1, 0, 1.5, 10**30, 10**400, float("nan"), float("inf"), True, [[1], 2], {"a": 1}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("sound")
    clip = simulate_patient(PatientOptions(clips=2)).clip(0).cut(0, 1).pick(["leftacc", "leftofc"])
    clip = replace(clip, data_uv=clip.data_uv.round(1))
    write_percept([clip], root / "report.json")
    write_rcs(clip, root / "rcs")
    write_pcs(clip, root / "pcs")
    write_edf(clip, root / "clip.edf")
    write_npz(clip, root / "clip.npz")
    samples = list(enumerate(clip.data_uv.T[:40].tolist()))
    texts = {
        "clip.csv": ("time,C3,C4", "{s},{},{}"),
        "board.csv": ("", "{n}\t{}\t{}" + "\t0" * 19 + "\t{unix}\t0"),
        "gui.txt": ("%OpenBCI\n%Sample Rate = 250 Hz\nSample Index, EXG 0, EXG 1, Timestamp", "{n}, {}, {}, {unix}"),
        "stream.txt": ('# painedge stream 1 {"sfreq": 250, "channels": ["a", "b"]}\n1,2\n# skip 3 lost', "{},{}"),
    }
    for name, (header, line) in texts.items():
        lines = [line.format(*values, n=n, s=n / 250, unix=1.7e9 + n / 250) for n, values in samples]
        (root / name).write_text("\n".join([header, *lines, ""]).lstrip())
    rows = [["time", "nrs", "alpha"], *([f"3/{n + 9}/2024 9:05 PM", f"{n}/10", n / 7] for n in range(8))]
    (root / "table.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (root / "table.json").write_text(json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(root / "table.xlsx")
    return root


def survives(path, content):
    """Whether the file, with this content, gives a result."""
    original, given = path.read_bytes(), path.parent if "rcs" in path.parts else path
    options = DataOptions(target="nrs" if path.stem == "table" else None)
    path.write_bytes(content)
    try:
        json.dumps(overview_of(given, options).as_json())
        dataset = load_dataset(given, options)
        assert all(clip.load().n_samples for clip in dataset.clips or ())
        if path.stem == "report":
            load_dataset(given, DataOptions(percept_data="trends"))
    except InputError as error:
        assert path.stem in str(error) or str(given) in str(error)
        return False
    finally:
        path.write_bytes(original)
    return True


@pytest.mark.parametrize("name", FILES)
def test_the_sound_files_read(folder, name):
    [path] = folder.glob(FILES[name])
    assert survives(path, path.read_bytes())


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=EXAMPLES)
@given(seed=st.integers(0, 2**32))
def test_truncated_and_mutated_bytes(folder, name, seed):
    [path] = folder.glob(FILES[name])
    rng, content = np.random.default_rng(seed), bytearray(path.read_bytes())
    for _ in range(rng.integers(4)):
        at, piece = int(len(content) * rng.uniform() ** 2), PIECES[rng.integers(len(PIECES))]
        content[at : at + rng.choice([0, 1, len(piece), 20])] = piece
    survives(path, content[: rng.integers(len(content) + 1)] if rng.uniform() < 0.3 else content)


@pytest.mark.parametrize("name", ["percept", "rcs signal", "rcs settings", "table.json"])
@settings(max_examples=2 * EXAMPLES)
@given(seed=st.integers(0, 2**32))
def test_valid_json_with_wrong_values(folder, name, seed):
    [path] = folder.glob(FILES[name])
    rng, document = np.random.default_rng(seed), json.loads(path.read_text())
    holder = document
    while True:
        key = (list(holder) if isinstance(holder, dict) else range(len(holder)))[rng.integers(len(holder))]
        if not isinstance(holder[key], dict | list) or rng.uniform() < 0.15:
            break
        holder = holder[key]
    holder[key] = VALUES[rng.integers(len(VALUES))]
    survives(path, json.dumps(document).encode())


@pytest.mark.parametrize(
    ("name", "opening"), [("report.json", '{"BrainSenseTimeDomain":'), ("RawDataTD.json", '[{"TimeDomainData":[{"a":')]
)
def test_files_past_the_limits_are_refused(tmp_path, name, opening):
    (tmp_path / name).write_text(opening + "[" * 10**6)
    with pytest.raises(InputError, match="nested deeper than the limit of 64"):
        read_recordings(tmp_path / name)
    os.truncate(tmp_path / name, MAX_RECORDING_BYTES + 1)  # sparse, and never read
    with pytest.raises(InputError, match="over the limit of 2048 MiB"):
        read_recordings(tmp_path / name)
