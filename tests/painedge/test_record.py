"""From nothing to a trigger: `record`, and the kit that `export --to linux` writes."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import ExitStack
from datetime import datetime
from itertools import cycle
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from edge import Bundle, Signal, Silence
from edge.sources import _table
from edge.sources._stream import Overdue
from hil_sim.cyton import Cyton
from painedge._kit import REQUIREMENTS
from painedge._record_options import RecordOptions
from tests.painedge.test_installed import MAIN, ROOT, WITHOUT_TRAINING, install
from tests.wearing import Port, Scripted
from trainer.readers import read_recording
from trainer.tables import read_table

NOISE_UV = np.random.default_rng(0).normal(0, 20, (3, 250 * 30))
PLAIN = (Signal(NOISE_UV),)


@pytest.fixture
def record(cli, tmp_path, monkeypatch):
    """`record` on a board that gives these pieces, with this typed."""

    def run(*flags, pieces=PLAIN, typed="", at_terminal=False):
        monkeypatch.setattr(_table, "SOURCES", [lambda *_: [Scripted(pieces, ("C3", "C4", "Oz"), 250.0)]])
        monkeypatch.setattr(sys, "stdin", stdin := io.StringIO(typed))
        stdin.isatty = lambda: at_terminal
        return cli(
            "record", "--board", "toy", "--seconds", 2, *flags, *["--out", tmp_path] * ("--record-dir" not in flags)
        )

    return run


def rows_of(folder):
    return list(csv.DictReader((folder / "clips.csv").read_text().splitlines()))


def test_a_clip_is_added_with_its_rating(record, tmp_path):
    assert "39 more" in record("--rating", 3).out
    lossy = (Signal(NOISE_UV[:, :100]), Silence(50, "lost-packets"), Signal(NOISE_UV))
    outcome = record("--channels", "Oz,1", "--json", pieces=lossy, typed="bad\n11\n6,5\n")
    assert (outcome.json["n_clips"], outcome.err.count("from 0 to 10"), "1 of 2 s" in outcome.err) == (2, 3, True)
    first, second = rows_of(tmp_path)
    assert (list(first), first["nrs"], second["nrs"]) == (["file", "time", "nrs"], "3", "6.5")
    assert abs(datetime.fromisoformat(first["time"]).timestamp() - time.time()) < 300
    raw = mne.io.read_raw_bdf(tmp_path / second["file"], verbose="error")
    assert (raw.ch_names, list(raw.annotations.description)) == (["Oz", "C3"], ["BAD_ACQ_SKIP"])
    np.testing.assert_allclose(raw.get_data()[:, 150:] * 1e6, NOISE_UV[[2, 0], :350], atol=0.012)


def test_a_bad_lead_is_named_and_a_person_may_mend_it(record, tmp_path):
    data_uv = NOISE_UV.copy()
    data_uv[1, :1000] = 5
    data_uv[2, :1000] += 300 * np.sin(2 * np.pi * 50 / 250 * np.arange(1000))
    outcome = record("--rating", 1, pieces=[Signal(data_uv)], at_terminal=True)
    assert "Lead C4: flat" in outcome.err and "Lead Oz: mains" in outcome.err and "Lead C3" not in outcome.err
    assert float(outcome.err.partition("Oz")[2].split()[2]) == pytest.approx(300 / np.sqrt(2), rel=0.05)
    clip = read_recording(tmp_path / rows_of(tmp_path)[0]["file"])
    np.testing.assert_allclose(clip.data_uv, data_uv[:, 1000:1500], atol=0.012)
    assert "0 of 2 s are usable" in record("--rating", 1, pieces=[Signal(data_uv)]).err


def interrupted(n_samples):
    yield Signal(NOISE_UV[:, :n_samples])
    raise KeyboardInterrupt


def test_nothing_that_goes_wrong_costs_an_earlier_clip(record, tmp_path):
    labels = ("--label", "rest=0", "--label", "cold=7", "--pause", 1)
    assert record(*labels, pieces=interrupted(250 * 7)).code == 130
    rows, before = rows_of(tmp_path), (tmp_path / "clips.csv").read_bytes()
    assert sorted(row["nrs"] for row in rows) == ["0", "7"]
    [event] = read_recording(tmp_path / rows[0]["file"]).events
    assert (event.label, event.duration_s) == ({"0": "rest", "7": "cold"}[rows[0]["nrs"]], 2)
    for flags, pieces, problem in [
        ((), [Signal(NOISE_UV)], "The clip is kept"),
        (("--rating", 1), [Signal(NOISE_UV[:, :300])], "1 of 2 s"),
        (("--rating", 1), [Overdue(2500, "no-data")], "nothing for 10 s"),
        (("--rating", 11), [], "--rating-max"),
        (("--channels", "C3,1"), [], "--channels"),
        (("--label", "rest"), [], "TEXT=RATING"),
        ((*labels, "--n-blocks", 5), [], "multiple"),
    ]:
        outcome = record(*flags, pieces=pieces)
        assert (outcome.code, problem in outcome.err) == (2, True), outcome.err
    assert (tmp_path / "clips.csv").read_bytes() == before
    (tmp_path / "clips.csv").write_text("name,age\n")
    assert "no row can be added" in record("--rating", 1).err
    assert (tmp_path / "clips.csv").read_text() == "name,age\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("NRS;note;file;time\r\n2,5;müde;a.bdf;2026-01-01T10:00:00+01:00", "cp1252"),
        ('sep=,\nfile,time,nrs,note\na.bdf,2026-01-01T10:00:00+01:00,2.5,"tired,\nsore"\n\n', "utf-8-sig"),
        ("My study\r\n\r\nfile\ttime\tnrs\r\na.bdf\t2026-01-01T10:00:00+01:00\t2.5\r\n", "utf-16"),
    ],
)
def test_a_list_that_a_spreadsheet_saved_is_added_to_in_its_own_form(record, tmp_path, text, encoding):
    (path := tmp_path / "clips.csv").write_bytes(text.encode(encoding))
    assert record("--rating", 6.5, "--json").json["n_clips"] == 2
    table = read_table(path)
    assert path.read_bytes().startswith(text.encode(encoding))
    assert table.numbers(next(name for name in table.names if name.lower() == "nrs")).tolist() == [2.5, 6.5]
    assert (tmp_path / table.text("file")[1]).is_file()


def test_blocks_are_balanced_in_every_round_and_in_no_fixed_order():
    orders = {tuple(RecordOptions(label=("a=0", "b=5", "c=9"), seed=seed).blocks()) for seed in range(10)}
    assert len(orders) == 10
    assert {(len(order), len(set(order[at : at + 3]))) for order in orders for at in (0, 3, 6, 9)} == {(12, 3)}


def test_it_records_without_a_break_and_with_no_bundle(record, tmp_path):
    for pieces in ([Signal(NOISE_UV)], interrupted(300)):
        assert record("--record-dir", tmp_path, pieces=pieces).code == 0
    first, second = map(read_recording, sorted(tmp_path.glob("*.bdf")))
    np.testing.assert_allclose(first.data_uv, NOISE_UV[:, :500], atol=0.012)
    np.testing.assert_allclose(second.data_uv[:, :300], NOISE_UV[:, :300], atol=0.012)


@pytest.fixture
def kit(cli, trained, tmp_path):
    outcome = cli("export", trained().path, "--to", "linux", "--out", tmp_path / "kit")
    assert (outcome.code, outcome.out.count("src")) == (0, 1)
    return tmp_path / "kit"


def test_the_kit_asks_for_the_runtime_s_dependencies_and_no_more(kit):
    own, whole = (tomllib.loads((each / "pyproject.toml").read_text())["project"] for each in (kit, ROOT))
    assert own["dependencies"] == whole["dependencies"][: len(REQUIREMENTS)]
    assert not any((kit / "src" / name).exists() for name in ("trainer/pipeline.py", "hil_sim/suite.py"))


def test_a_kit_is_replaced_only_by_force_and_keeps_what_was_added(cli, kit, trained):
    (kit / "notes.txt").write_text("mine")
    (kit / "settings.toml").write_text("edited")
    again = ("export", (other := trained(window=2, gate=False)).path, "--to", "linux", "--out", kit)
    assert "--force" in cli(*again).err
    assert cli(*again, "--force").code == 0
    assert Bundle.load(kit / "bundle").id == other.id
    assert [(kit / name).read_text() for name in ("notes.txt", "settings.toml.edited")] == ["mine", "edited"]


def test_systemd_accepts_the_unit(kit):
    if not shutil.which("systemd-analyze") and os.environ.get("CI") != "true":
        pytest.skip("needs systemd-analyze")
    done = subprocess.run(["systemd-analyze", "verify", kit / "painedge.service"], capture_output=True, text=True)
    assert (done.returncode, "painedge" in done.stderr) == (0, False), done.stderr


def test_from_nothing_to_a_trigger(cli, data, tmp_path, monkeypatch):
    """Real EEG, not about pain, through BrainFlow's Cyton driver: closed eyes stand for the high state."""
    monkeypatch.chdir(tmp_path)
    eeg = {
        eyes: resample_poly(read_recording(data / f"states/eyes_ganglion/s01/ses1_{eyes}.edf").data_uv, 5, 4, axis=1)
        for eyes in ("open", "closed")
    }
    labels = ("open=0", "closed=8")
    order = [eyes for eyes, _ in RecordOptions(label=labels, seed=1).blocks()]
    sitting = np.hstack([eeg[eyes][:, number // 2 * 2500 :][:, :2500] for number, eyes in enumerate(order)])
    with ExitStack() as stack:
        cyton, port, is_over = Cyton(tmp_path / "cyton"), Port(tmp_path / "trigger"), threading.Event()
        stack.callback(cyton.unplug)
        stack.callback(port.unplug)

        def wear():
            cyton.streaming.wait(60)
            for chunk in cycle(np.hsplit(sitting, 600)):
                if is_over.wait(0.004):
                    return
                cyton.send(chunk)

        (wearer := threading.Thread(target=wear)).start()
        flags = ("--channels", "1,2,3,4", "--label", labels[0], "--label", labels[1], "--seed", 1, "--pause", 0)
        recorded = cli("record", "--board", "cyton", "--serial-port", cyton.port, *flags, "--seconds", 10, "--out", "s")
        is_over.set()
        wearer.join()
        assert "That is enough to try" in recorded.out, recorded.err
        flags = ("--target", "nrs", "--blocks", "--window", 5, "--permutations", 0, "--json")
        assert cli("train", "s/clips.csv", *flags, "--out", "decoder").json["n"] == 12
        assert cli("export", "decoder", "--to", "linux", "--out", "kit").code == 0

        settings = {"cwd": "kit", "env": os.environ | {"PYTHONPATH": str(install(tmp_path / "kit", tmp_path / "site"))}}
        unit = dict(line.partition("=")[::2] for line in Path("kit/painedge.service").read_text().splitlines())
        command = [sys.executable, "-c", WITHOUT_TRAINING + MAIN, *unit["ExecStart"].split()[2:]]
        command += ["--serial-port", cyton.port, "--trigger", port.path]
        cyton.reset()
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, **settings))
        stack.callback(process.kill)
        assert cyton.streaming.wait(60)
        heard = ""
        for second in np.hsplit(np.hstack([eeg[eyes][:, 16_000:21_000] for eyes in ("open", "closed") * 2]), 80):
            cyton.send(second)
            heard += port.read(1)
        process.terminate()
        lines = [json.loads(line) for line in process.stdout]
        assert heard + port.rest() == "".join(str(line["state"]) for line in lines) + "0"
    ends = [heard[at + 10 : at + 20].count("1") for at in range(0, 80, 20)]  # once the window holds only that state
    assert ends[0] + ends[2] <= 4 and ends[1] + ends[3] >= 14, heard
    assert cli("run", "decoder", "--file", "kit/recording").lines == lines
    record = Path("kit/README.md").read_text().partition("venv/bin/painedge ")[2].splitlines()[0].split()
    helped = f"{WITHOUT_TRAINING} from painedge.app import build_app; build_app(); {MAIN}"  # as --help does
    subprocess.run([sys.executable, "-c", helped, *record], check=True, capture_output=True, **settings)
    assert len(rows_of(tmp_path / "kit" / "trial")) == 1
