"""Default `train`, as a whole command, beside the last release.

`PAINEDGE_RELEASE` names a checkout of that release. Without it, one is made from this repository's history.
"""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.markdown import section
from hil_sim.clinic import write_patient
from hil_sim.patient import simulate_patient
from tests.support import DATA, STUDY_FEATURES

ROOT, COMMIT = Path(__file__).resolve().parents[1], "ecb4241"
REPEATS = 3
COMPARED = ("auc", "auc_forward", "p", "p_shift")


def checkout(scratch):
    if given := os.environ.get("PAINEDGE_RELEASE"):
        return Path(given).resolve()
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT))) as archive:
        archive.extractall(scratch / "release", filter="data")
    return scratch / "release"


def _cpu_so_far():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])  # which includes the command's helper


def timed_train(tree, arguments, scratch, cache):
    """CPU and wall seconds, and the manifest."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": "", "PAINEDGE_CACHE": str(cache)}
    out = Path(tempfile.mkdtemp(dir=scratch)) / "decoder"
    command = [sys.executable, "-m", "painedge", "train", *arguments, "--target", "nrs", "--out", out]
    cpu_s, wall_s = _cpu_so_far(), time.perf_counter()
    subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)
    seconds = _cpu_so_far() - cpu_s, time.perf_counter() - wall_s
    return seconds, json.loads((out / "manifest.json").read_text())


def compared(trees, arguments, scratch, caches=None):
    """A row of the table. Without `caches`, each run has an empty one."""
    least = np.full((2, 2), np.inf)
    for _ in range(REPEATS):
        own = caches or [tempfile.mkdtemp(dir=scratch) for _ in trees]
        runs = [timed_train(tree, arguments, scratch, cache) for tree, cache in zip(trees, own, strict=True)]
        seconds, (old, new) = zip(*runs, strict=True)
        least = np.minimum(least, seconds)
    changed = [key for key in COMPARED if old["validation"][key] != new["validation"][key]]
    changed += ["verdict"] * (old["verdict"] != new["verdict"])
    cells = [cell for old_s, new_s in least.T for cell in (f"{old_s:.1f}, {new_s:.1f}", f"{new_s / old_s:.2f}")]
    return [*cells, ", ".join(f"`{key}`" for key in changed) or "none"]


def main() -> str:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        trees, caches = (checkout(scratch), ROOT), (scratch / "old-cache", scratch / "new-cache")
        clips = [write_patient(simulate_patient(), scratch / "patient")]
        for tree, cache in zip(trees, caches, strict=True):  # untimed: it compiles the bytecode, and fills `caches`
            timed_train(tree, clips, scratch, cache)
        rows = []
        for name in ("CP2", "CP4"):
            table = [DATA.resolve() / "study" / f"{name}_bndpwrbl.json", "--features", STUDY_FEATURES]
            rows.append([name, *compared(trees, table, scratch)])
        rows.append(["The demo's clips", *compared(trees, clips, scratch)])
        rows.append(["Again, features cached", *compared(trees, clips, scratch, caches)])
    return section(
        "Beside the release",
        f"Default `train` at the last release ({COMMIT}) and then now, start-up included: the least of {REPEATS} "
        "alternating runs. CP2 and CP4 are tables of Shirvalkar et al. 2023. The last column compares the verdict, "
        "two AUCs and both p values.",
        ["", "CPU s", "Ratio (target 0.65)", "Wall s", "Ratio (target 0.5)", "Changed"],
        rows,
    )


if __name__ == "__main__":
    print(main())
