import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from edge import Bundle
from tests.support import table_rows, write_table
from trainer.cohort.job import Job
from trainer.cohort.options import CohortOptions
from trainer.cohort.reasons import without_names
from trainer.cohort.store import Store
from trainer.cohort.workers import as_finished
from trainer.data.options import DataOptions
from trainer.options import TrainOptions

pytestmark = pytest.mark.draws

FLAGS = ("--target", "nrs", "--permutations", "9")
NAMES = ["a", "b", "c"]


@pytest.fixture
def cohort(tmp_path):
    for seed, name in enumerate(NAMES):
        write_table(tmp_path / "patients" / name / "table.csv", table_rows(30, seed=seed))
    return tmp_path / "patients"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("*/*")}


def statuses(outcome):
    return [line.split()[1] for line in outcome.out.splitlines()[1:-2]]


def test_serial_parallel_and_dask_give_the_bundles_of_train(cli, cohort, tmp_path):
    from distributed import LocalCluster

    assert cli("cohort", cohort, *FLAGS, "--jobs", 1, "--out", tmp_path / "serial").code == 0
    assert cli("cohort", cohort, *FLAGS, "--jobs", 2, "--out", tmp_path / "parallel").code == 0
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        address = cluster.scheduler_address
        assert cli("cohort", cohort, *FLAGS, "--scheduler", address, "--out", tmp_path / "dask").code == 0
    cli("train", cohort / "b" / "table.csv", *FLAGS, "--out", tmp_path / "alone" / "b")
    assert contents(tmp_path / "serial") == contents(tmp_path / "parallel") == contents(tmp_path / "dask")
    assert set() < contents(tmp_path / "alone").items() < contents(tmp_path / "serial").items()


def test_a_failure_stops_no_other_and_only_changes_are_trained_again(cli, cohort):
    def run(*flags):
        return cli("cohort", cohort, *FLAGS, "--jobs", 1, *flags)

    (cohort / "b" / "painedge.toml").write_text("target = 'vas'")
    first = run()
    assert (first.code, statuses(first)) == (1, ["(simulated)", "failed", "(simulated)"])
    assert "error: b: " in first.err
    page = (cohort / "decoders" / "index.html").read_text()
    assert 'href="./c/report.html"' in page and Bundle.load(cohort / "decoders" / "c").id in page
    assert "column &#39;vas&#39;" in page and "table.csv" not in page
    (cohort / "b" / "painedge.toml").unlink()
    write_table(cohort / "c" / "table.csv", table_rows(35))
    assert "c: Its bundle was not trained from today's data" in run().err
    rows = run("--force", "--json").json["patients"]
    assert [(row["status"], row["n"]) for row in rows] == [("kept", 30), ("kept", 30), ("trained", 35)]


@pytest.mark.parametrize(
    ("error", "shown"),
    [
        (r"C:\My Data\Ada Quill\diary 1961.xlsx: row 12 has no time.", "a .xlsx file: row 12 has no time."),
        ("It holds several people: 'Ada Quill', 'mean', Ørsted, 4417788.", "It holds several people: …."),
        ("There is no column 'nrs' (ada@mail.com, 1961-03-04).", "There is no column 'nrs' (…)."),
    ],
)
def test_a_reason_names_nobody(error, shown):
    assert without_names(error, {"nrs"}) == shown


def test_a_killed_run_leaves_whole_bundles_and_resumes(cli, cohort, tmp_path):
    out = tmp_path / "out"
    command = [sys.executable, "-m", "painedge", "cohort", cohort, *FLAGS, "--jobs", "1", "--out", out]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not [*out.glob("*b*")]:  # as the second bundle is being written
            time.sleep(0.0005)
        process.send_signal(signal.SIGKILL)
    whole = [Bundle.load(out / name) for name in NAMES if (out / name).exists()]
    rows = cli("cohort", cohort, *FLAGS, "--jobs", 1, "--out", out, "--json").json["patients"]
    assert [row["status"] for row in rows] == ["kept"] * len(whole) + ["trained"] * (3 - len(whole))
    assert sorted(path.name for path in out.iterdir()) == [*NAMES, "cohort.json", "index.html", "summary.csv"]


def test_workers_end_with_a_killed_parent():
    code = """
import os, time, types
from trainer.cohort import workers
workers.work = lambda job: (print(os.getpid(), flush=True), time.sleep(60))
list(workers.as_finished([types.SimpleNamespace(name="a")], types.SimpleNamespace(scheduler=None, jobs=2)))
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert int(process.stdout.readline()) != process.pid
        process.kill()
        assert process.communicate(timeout=50)[0] == b""  # the pipe closes only when every worker has ended


def test_a_file_manager_s_litter_does_not_occupy_the_output_folder(tmp_path):
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    assert Store(tmp_path).current("a", "0" * 64) is None


def test_an_index_of_version_1_resumes_and_a_bundle_moved_aside_returns(tmp_path):
    fixtures = Path(__file__).parents[1] / "fixtures" / "core"
    shutil.copy(fixtures / "cohort_v1.json", tmp_path / "cohort.json")
    shutil.copytree(fixtures / "bundle_v1", tmp_path / ".a.0123abcd.previous")
    assert Store(tmp_path).current("a", "0" * 64).path == tmp_path / "a"
    assert Store(tmp_path).current("a", "1" * 64) is None


@dataclass(frozen=True)
class Fatal(Job):
    """Ends the worker that is given it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_fails_only_its_own_patient(cohort):
    settings = DataOptions(target="nrs"), TrainOptions(permutations=0)
    jobs = [kind(cohort / name, cohort / name / "table.csv", *settings) for kind, name in ((Fatal, "a"), (Job, "b"))]
    done = {each.name: each for each in as_finished(jobs, CohortOptions(jobs=2))}
    assert "died" in done["a"].error
    assert "manifest.json" in done["b"].files
