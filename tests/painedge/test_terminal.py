"""What a person at a terminal sees: help, progress, Ctrl-C, and a clash of package names."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from edge.interrupts import from_workers
from edge.progress import Task
from painedge import console
from painedge.help import COMMON
from painedge.stopping import stoppable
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


@pytest.mark.parametrize(("words", "commands"), [((), {"demo", "plan", "onset"}), (("onset",), {"train", "matrix"})])
def test_a_group_lists_its_commands_plainly(cli, words, commands):
    asked, bare = cli(*words, "--help"), cli(*words)
    assert asked.out.strip() == bare.out.strip() and "<bool>" not in asked.out
    assert commands <= set(re.findall(r"(?m)^  (\w+)  ", asked.out))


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


def test_a_stop_that_lands_in_a_finaliser_is_not_lost(capsys):
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit) as stop, stoppable():
        Interrupted()
        for _ in range(500):
            time.sleep(0.01)
    assert (stop.value.code, capsys.readouterr().err) == (143, "")


def test_a_second_signal_does_not_cut_the_clean_up_short():
    with pytest.raises(SystemExit), stoppable():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("module", ["painedge.shadows", "painedge.app", "typer", "numpy"])
def test_ctrl_c_during_an_import_is_quiet(tmp_path, module):
    (tmp_path / "sitecustomize.py").write_text(
        "import signal, sys\nsignal.signal(2, signal.default_int_handler)\n"
        f"sys.addaudithook(lambda event, args: event == 'import' and args[0] == '{module}' and signal.raise_signal(2))"
    )
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": f"{ROOT}:{tmp_path}"}, "capture_output": True}
    done = subprocess.run([sys.executable, "-m", "painedge", "demo"], **settings)
    assert (done.returncode in (130, -signal.SIGINT), done.stderr) == (True, b"")


def test_a_printed_command_suits_the_shells_of_windows(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(console.shutil, "which", lambda _: None)
    monkeypatch.setattr(console, "sys", SimpleNamespace(platform="win32", executable=tmp_path / "env" / "python.exe"))
    assert (
        console.command_line("hil", r"my demo\decoder") == rf'env{os.sep}python.exe -m painedge hil "my demo\decoder"'
    )


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_workers_ignore_ctrl_c_and_the_command_does_not():
    def start():
        worker = subprocess.run([sys.executable, "-c", "import signal; signal.raise_signal(2)"], capture_output=True)
        return (each for each in [worker.returncode, worker.stderr])

    with stoppable():
        before = signal.getsignal(signal.SIGINT)
        assert list(from_workers(start)) == [0, b""]
        assert signal.getsignal(signal.SIGINT) is before
