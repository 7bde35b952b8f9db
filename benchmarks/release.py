"""Whole commands on the study's tables, beside release 0.1.0.

`PAINEDGE_RELEASE` names a checkout of that release. Without it, one is made from this repository's history.
"""

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.markdown import section
from tests.support import DATA, STUDY_FEATURES

ROOT, COMMIT = Path(__file__).resolve().parents[1], "bc24832"
CP2, CP4 = (DATA.resolve() / "study" / f"{name}_bndpwrbl.json" for name in ("CP2", "CP4"))
TRAIN = ("train", CP4, "--target", "nrs", "--features", STUDY_FEATURES)
# The title, the arguments and the target of each.
CASES = (
    ("`train` on CP4", TRAIN, "1"),
    ("The same with `--tune both --permutations 39`", (*TRAIN, "--tune", "both", "--permutations", "39"), ""),
    ("`study` on CP2", ("study", CP2, "--pain-side", "right", "--preset", "study", "--jobs", "1"), "3"),
)


def checkout(scratch):
    if given := os.environ.get("PAINEDGE_RELEASE"):
        return Path(given).resolve()
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT))) as archive:
        archive.extractall(scratch / "release", filter="data")
    return scratch / "release"


def cpu_seconds(tree, arguments, out):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "painedge", *arguments, "--out", out]
    subprocess.run(command, cwd=out.parent, env=environment, check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def differences(old, new):
    """Each column of the release's tables that is not the same in ours, with its largest difference if it has one."""
    found = {}
    for path in sorted(old.glob("*.csv")):
        theirs, ours = pd.read_csv(path), pd.read_csv(new / path.name)
        for name, column in theirs.items():
            if not column.equals(ours[name]):
                size = f" by {(column - ours[name]).abs().max():.0e}" if column.dtype.kind == "f" else ""
                found.setdefault(path.name, []).append(f"`{name}`{size}")
    return "; ".join(f"in `{table}`, {', '.join(columns)}" for table, columns in found.items()) or "none"


def main() -> str:
    with tempfile.TemporaryDirectory() as folder:
        scratch, rows = Path(folder), []
        release = checkout(scratch)
        for index, (title, arguments, target) in enumerate(CASES):
            old, new = scratch / f"old{index}", scratch / f"new{index}"
            old_s, new_s = cpu_seconds(release, arguments, old), cpu_seconds(ROOT, arguments, new)
            rows.append([title, f"{old_s:.1f}", f"{new_s:.1f}", f"{old_s / new_s:.2f}", target])
        changed = differences(old, new)
    return section(
        "Beside the release",
        f"Each command runs once at release 0.1.0 (commit {COMMIT}) and then once on this code, on one thread, on the "
        "tables of Shirvalkar et al. 2023. Times are the whole process's, start-up included. `train` has 452 reports "
        "of 24 features and by default 1000 shuffles. `study` has `--pain-side right --preset study --jobs 1`.",
        ["", "Release, CPU s", "This code, CPU s", "Times faster", "Target"],
        rows,
        f"Columns of `study`'s tables that differ from the release's, with their largest difference: {changed}.",
    )


if __name__ == "__main__":
    print(main())
