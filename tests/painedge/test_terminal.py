"""What a person at a terminal sees: help, progress, Ctrl-C, and a clash of package names."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from edge.progress import Task
from painedge.help import COMMON
from painedge.waiting import progress_line
from tests import tour

ROOT = Path(__file__).parents[2]


def test_help_is_short_and_help_all_is_whole(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    commands = dict(tour.commands())
    for words, command in commands.items():
        short, whole = cli(*words, "--help").out, cli(*words, "--help-all").out
        assert len(short.splitlines()) <= 70, words
        assert max(map(len, whole.splitlines())) <= 80, words
        assert not re.search(r"<\w+>", whole), words
        flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        assert flags <= set(whole.replace(",", " ").split()), words
        assert flags <= set(short.replace(",", " ").split()) or "--help-all" in short, words
    assert COMMON.keys() <= {" ".join(words) for words in commands}


def test_the_bar_belongs_to_the_outermost_task_with_a_pace():
    patients, shuffles = Task("Patients", 4), Task("Shuffles", 100, 50, time.monotonic() - 30)
    assert progress_line([], 65) == "Working... 1:05"
    assert progress_line([patients, shuffles], 31) == "Shuffles [##########----------] 50%, 0:31, about 0:30 left"
    patients.done = 1
    assert progress_line([patients, shuffles], 31).startswith("Patients [#####---------------] 25%")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_long_command_shows_progress_and_stops_cleanly(tmp_path, number):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "painedge", "simulate", "--clips", "3000", "--out", tmp_path / "a" / "patient"]
    with subprocess.Popen(
        command,
        stdout=theirs,
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        shown = b""
        while b" left" not in shown and process.poll() is None:
            shown += os.read(ours, 4096) if select.select([ours], [], [], 1)[0] else b""
        process.send_signal(number)
    while select.select([ours], [], [], 0)[0]:
        shown += os.read(ours, 4096)
    os.close(ours), os.close(theirs)
    assert (process.returncode, b"Simulating clips [" in shown, b"Traceback" in shown) == (128 + number, True, False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("file", ["trainer.py", "edge/__init__.py"])
def test_a_shadowed_package_is_named_and_never_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('my script ran')")
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-m", "painedge", "demo"], **settings)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (2, "", False)
    assert f"shadowed by {tmp_path / file}" in done.stderr
    assert "environment of its own" in done.stderr
