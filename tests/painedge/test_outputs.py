"""No output of any command destroys a foreign file or an input, or is left half-written."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edge import InputError
from edge.files import _atomic as atomic
from edge.files._atomic import new_folder, open_growing, write_file, write_files
from painedge import demo
from painedge.commands.train import TrainPaths
from painedge.config import Config
from painedge.outputs import guarded, is_output
from painedge.settings import from_flags
from tests.tour import FIXTURES, TOUR, commands

WRITERS = [name for name, line in TOUR.items() if "out/" in line and name != "record"]  # it only ever adds


def snapshot(folder, drafts=True):
    paths = (path for path in Path(folder).rglob("*") if drafts or ".partial" not in str(path))
    return {path: path.is_file() and path.read_bytes() for path in paths}


def failing(function, at):
    """`function`, on a disk that fills at its call number `at`."""
    calls = itertools.count()

    def call(*arguments):
        if next(calls) == at:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return function(*arguments)

    return call


def test_the_walk_takes_in_every_output_option():
    lines = [*TOUR.values(), "demo --out out/demo"]
    for words, command in commands():
        for option in (each for each in command.params if is_output(each.name)):
            assert any(x.startswith(" ".join(words)) and f"{option.opts[0]} out/" in x for x in lines), (words, option)


@pytest.mark.parametrize("name", [*WRITERS, "demo"])
def test_every_output_keeps_the_rule(cli, tour, monkeypatch, tmp_path_factory, name):
    arguments = [*(["demo", "--out", "out/demo"] if name == "demo" else tour(name)), "--force"]
    outputs = [Path(word) for word in arguments if word.startswith("out/")]
    monkeypatch.setattr(demo, "_steps", lambda draft, _: ({}, write_files(draft / "c", {"a.h": "1"}, group="c")[:0]))
    commit, fsync, n_failures = atomic._commit, os.fsync, 0

    def commit_older(draft, *rest):
        for path in [*draft.glob("manifest.json")] or [path for path in draft.rglob("[!.]*") if path.is_file()]:
            path.write_bytes(path.read_bytes() + b"\n")
        commit(draft, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_commit", commit_older)
        assert cli(*arguments).code == 0
    notes = [output / "notes.txt" for output in outputs if output.is_dir()]
    notes += [path.with_name("notes.txt") for path in Path("out").rglob("manifest.json")]
    for path in notes:
        path.write_text("mine")
    inputs = {path: content for path, content in snapshot(".").items() if path.parts[0] != "out"}
    old = whole = snapshot("out")

    def untouched_while_writing(descriptor):
        assert {path: content for path, content in snapshot("out", False).items() if path.suffix != ".new"} == whole
        fsync(descriptor)

    def commit_after_failing_at_each_file(draft, folder, *rest):
        nonlocal whole, n_failures
        for at in itertools.count():
            before, trial = snapshot("out"), shutil.copytree(draft, tmp_path_factory.mktemp("trial") / "new")
            with monkeypatch.context() as patch, pytest.raises((OSError, EOFError)) as failure:
                patch.setattr(atomic, "_pending", atomic.ContextVar("own", default=None))
                patch.setattr(Path, "rename", failing(Path.rename, at))
                patch.setattr(os, "fsync", lambda _: None)
                with atomic.together():
                    commit(trial, folder, *rest)
                    raise EOFError  # there is no file left to fail at
            assert snapshot("out") == before
            if failure.type is EOFError:
                break
            n_failures += 1
        commit(draft, folder, *rest)
        whole = {path: content for path, content in snapshot("out", False).items() if path.suffix != ".new"}

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", untouched_while_writing if name not in ("paf", "demo") else fsync)
        patch.setattr(atomic, "_commit", commit_after_failing_at_each_file)
        again = cli(*arguments)
    assert again.code == 0, again.err
    assert snapshot("out").keys() == old.keys()
    assert name == "run" or (n_failures and snapshot("out") != old)
    assert all(path.read_text() == "mine" for path in notes)

    for output in outputs:  # now someone else's files have the same names
        shutil.rmtree("out")
        for path in (path for path, content in old.items() if content and path.is_relative_to(output)):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text('{"name": "mine"}')
        with monkeypatch.context() as patch:
            if not name.startswith(("export", "report")):  # which are quick, and learn their files by making them
                patch.setattr(atomic, "_draft", lambda *_: pytest.fail("the work came before the refusal"))
            foreign, refused = snapshot("out"), cli(*arguments)
        assert (refused.code, str(output) in refused.err, snapshot("out")) == (2, True, foreign), refused.err
    assert inputs.items() <= snapshot(".").items()


def test_an_input_survives_even_if_painedge_wrote_it(cli, tour):
    assert cli(*tour("simulate")).code == cli(*tour("train")).code == cli(*tour("run")).code == 0
    shutil.copy("table.csv", "out/decoder")
    Path("link.csv").hardlink_to("out/ledger.csv")
    before = snapshot(".")
    for arguments in [
        "train out/patient/clips --reports out/patient/diary.csv --target nrs --out b --ledger out/patient/diary.csv",
        "train out/patient/clips.csv --target nrs --out b --ledger out/patient/clips/simulated_0003.edf",
        "train out/patient/clips.csv --target nrs --out out/patient",
        "train link.csv --target nrs --out b --ledger out/ledger.csv",
        "train table.csv --target nrs --out b --ledger b",
        "simulate --from-table out/patient/diary.csv --out out/patient",
        "report out/decoder --out out/decoder/manifest.json",
        "paf out/stream.txt --board synthetic --record out/../out/stream.txt",
    ]:
        assert (cli(*arguments.split(), "--force").code, snapshot(".")) == (2, before), arguments
    within = "train out/decoder/table.csv --target nrs --permutations 0 --seed 1 --out out/decoder --force"
    assert cli(*within.split()).code == 0
    assert Path("out/decoder/table.csv").read_bytes() == Path("table.csv").read_bytes()


@pytest.mark.parametrize("name", ["export", "train"])
def test_a_full_disk_is_named_and_leaves_the_old_output(cli, tour, monkeypatch, name):
    assert cli(*tour(name)).code == 0
    other = [word.replace("/lda", "/lssm") for word in tour(name)] + ["--where", "nrs!=5"] * (name == "train")
    before = snapshot("out")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(os.fsync, len(list(Path("out").glob("*/[!.]*"))) - (name == "export")))
        outcome = cli(*other, "--force")
    assert (outcome.code, snapshot("out")) == (2, before)
    assert "error: out/" in outcome.err and "No space" in outcome.err and ".partial" not in outcome.err


def test_a_ledger_replaces_only_a_ledger_without_force(tmp_path):
    recorded = write_file(tmp_path / "stream.csv", "# painedge stream 2\n")
    with pytest.raises(InputError, match="already exists"), guarded({"ledger": recorded}):
        pass
    with guarded({"ledger": write_file(tmp_path / "ledger.csv", "kind,name,reason,flags,time\n")}):
        pass


def test_a_path_in_the_settings_file_may_start_at_home(tmp_path):
    config = Config(tmp_path / "patient.toml", {"out": "~/decoder", "data": "table.csv"}, {})
    paths = from_flags(TrainPaths, {}, config)
    assert (paths.out, paths.data) == (Path.home() / "decoder", tmp_path / "table.csv")


def test_an_edited_file_is_kept_and_a_stale_one_goes(tmp_path, caplog):
    write_files(tmp_path, {"main.c": "1", "src/old.c": "1"}, group="c")
    write_files(tmp_path, {"other.c": "1"}, group="another")
    (tmp_path / "main.c").write_text("my changes")
    with pytest.raises(InputError, match="--force"):
        write_files(tmp_path, {"main.c": "2"}, group="c")
    write_files(tmp_path, {"main.c": "2"}, force=True, group="c")
    found = {path.name: path.read_text() for path in tmp_path.glob("[!.]*")}
    assert found == {"main.c": "2", "main.c.edited": "my changes", "other.c": "1"}
    assert "main.c.edited" in caplog.text


def test_a_receipt_reaches_nothing_outside_its_folder(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    write_files(tmp_path / "out", {"a": "1"}, group="c")
    receipt = tmp_path / "out" / atomic.RECEIPT
    receipt.write_text(receipt.read_text().replace('"a"', '"../thesis.txt"'))
    write_files(tmp_path / "out", {"b": "1"}, force=True, group="c")
    assert (tmp_path / "thesis.txt").read_text() == "mine"


def test_outputs_that_have_no_receipt_are_still_ours(tmp_path):
    shutil.copytree(FIXTURES / "implants" / "export_v1", tmp_path / "rcs")
    with pytest.raises(InputError, match="not ours"):  # a clinic's own settings have this name too
        write_file(tmp_path / "rcs" / "adaptive_config.json", "new")
    (tmp_path / "rcs" / "sheet.html").write_text("<!doctype html><footer>Made by painedge 0.1.0, a research tool")
    write_files(tmp_path / "rcs", {"device_settings.json": "new", "sheet.html": "new"}, force=True, group="rcs")
    assert not (tmp_path / "rcs" / "adaptive_config.json").exists()  # another detector's therapy
    old = {
        "SIMULATED.txt": "Every signal was simulated by painedge.",
        "clips/simulated_0007.edf": "",
        "clips/left/simulated_2025_04_01_09_17_10__MR_0.xml": "",
        "clips/left/Session1743499030000/DeviceSimulated/RawDataTD.json": "",
        "clips/simulated_notes.txt": "",
    }
    atomic._fill(tmp_path / "patient", {name: text.encode() for name, text in old.items()})
    with new_folder(tmp_path / "patient", "SIMULATED.txt", force=True) as draft:
        write_file(draft / "SIMULATED.txt", "again")
    assert [path.name for path in (tmp_path / "patient" / "clips").iterdir()] == ["simulated_notes.txt"]


def test_a_recording_that_fails_leaves_the_old_one(tmp_path):
    path = Path(shutil.copy(FIXTURES / "core" / "stream_v1.csv", tmp_path))
    before = path.read_bytes()
    stream = open_growing(path, force=True)
    os.dup2(unwritable := os.open(path, os.O_RDONLY), stream.fileno())
    os.close(unwritable)
    with pytest.raises(OSError, match="stream_v1"), stream:
        stream.write("1,2\n")
    assert path.read_bytes() == before


@pytest.mark.parametrize(("name", "code"), [("a.csv", 0), ("missing.csv", 2)])
def test_a_reader_that_leaves_changes_no_exit_code(tmp_path, name, code):
    (tmp_path / "a.csv").write_text("time,nrs\n2025-03-03 09:00,2\n2025-03-04 09:00,3\n")
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "painedge", "inspect", tmp_path / name]
    with os.fdopen(writing, "wb") as pipe:
        assert subprocess.run(command, stdout=pipe, stderr=pipe, check=False).returncode == code
