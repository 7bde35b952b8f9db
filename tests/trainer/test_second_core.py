"""The helper process: it shares the work, changes no result, and never outlives its parent."""

import os
import select
import signal
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import pytest

from tests.support import table_rows, write_table
from trainer._second_core import second_core, shared

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a helper")


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})


def who_did_them(in_helper=lambda: None):
    """Each of three jobs' number, and whether this process did it. The helper is given time to take the last."""
    parent, (heard, said) = os.getpid(), os.pipe()

    def job(number):
        if os.getpid() != parent:
            os.write(said, b".")
            in_helper()
        return bytes([number, os.getpid() == parent]) + bytes(10**6)

    with second_core(), shared([partial(job, number) for number in range(3)], "Counting") as results:
        assert select.select([heard], [], [], 30)[0]
        found = [tuple(result[:2]) for result in results()]
    os.close(heard), os.close(said)
    return found


def test_the_helper_takes_jobs_and_the_results_keep_their_order(two_cores):
    found = who_did_them()
    assert [number for number, _ in found] == [0, 1, 2] and found[2] == (2, False)


@pytest.mark.parametrize(
    "mishap", [lambda: 1 / 0, lambda: warnings.warn("odd", stacklevel=1), lambda: os.kill(os.getpid(), signal.SIGKILL)]
)
def test_what_goes_wrong_in_the_helper_is_done_again_here(two_cores, mishap, capfd):
    assert who_did_them(mishap) == [(0, True), (1, True), (2, True)]
    assert capfd.readouterr() == ("", "")


def test_the_jobs_are_done_where_a_fork_is_refused(two_cores, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with second_core(), shared([lambda: b"a", lambda: b"b"], "Spelling") as results:
        assert results() == [b"a", b"b"]


def test_no_fork_is_made_unasked_or_on_one_core(two_cores, monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"))
    with shared([bytes, bytes], "Nothing") as results:
        assert results() == [b"", b""]
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    with second_core(), shared([bytes, bytes], "Nothing") as results:
        assert results() == [b"", b""]


def test_an_error_here_does_not_wait_for_the_helper(two_cores):
    began = time.monotonic()
    with pytest.raises(KeyError), second_core(), shared([partial(time.sleep, 60)] * 2, "Sleeping"):
        raise KeyError
    assert time.monotonic() - began < 30


def test_the_helper_ends_when_its_parent_is_killed():
    code = """
import os, time
from trainer._second_core import second_core, shared
os.sched_getaffinity = lambda _: {0, 1}
with second_core(), shared([lambda: os.write(1, b"begun") and time.sleep(60)] * 2, "Sleeping"):
    time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, cwd=ROOT) as parent:
        assert parent.stdout.read(5) == b"begun"
        parent.kill()
        assert parent.communicate(timeout=30)[0] == b""  # the helper holds this pipe open for as long as it lives


@pytest.mark.draws
def test_the_command_loads_only_what_an_lda_needs_and_writes_what_one_core_writes(tmp_path, cli):
    arguments = ["train", write_table(tmp_path / "table.csv", table_rows(40)), "--target", "nrs", "--out"]
    command = [sys.executable, "-X", "importtime", "-m", "painedge", *arguments, tmp_path / "two"]
    imports = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "matplotlib.figure" in loaded
    slow = {"sklearn", "onnx", "onnxruntime", "pandas", "mne", "scipy.stats", "scipy.signal", "scipy.optimize"}
    assert not slow & loaded
    assert cli(*arguments, tmp_path / "one").code == 0
    one, two = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in ("one", "two"))
    assert one == two
