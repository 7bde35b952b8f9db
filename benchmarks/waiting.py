"""Default training's time against the number of reports and of channels."""

import subprocess
import sys
import time

import numpy as np

from benchmarks.markdown import section
from edge.features._front_end import DEFAULT_BANDS
from hil_sim.patient import pain_course, report_days
from trainer.chronic.pipeline import fit_decoder
from trainer.data.dataset import Dataset
from trainer.options import TrainOptions

# Reports, channels and options. A group's last case is ten times the size of each one before it.
GROUPS = (
    ((100, 4, {}), (1000, 4, {})),
    ((200, 4, {}), (2000, 4, {})),
    ((200, 4, {}), (200, 40, {})),
    ((200, 13, {}), (200, 13, {"permutations": 199}), (200, 130, {})),
)
REPEATS = 3  # of the smaller cases, whose times vary more


def table(n_rows, n_features):
    rng = np.random.default_rng(0)
    days = report_days(rng, n_rows)
    pain, x = pain_course(rng, days), rng.normal(size=(n_rows, n_features)) + 0.5 * rng.normal(size=(n_rows, 1))
    x[:, 0] += pain
    names = tuple(f"ch{index // 6}_{DEFAULT_BANDS[index % 6].name}" for index in range(n_features))
    return Dataset("table", np.arange(n_rows), np.round(5 + 1.5 * pain), days % 1 * 24, days, names, x, simulated=True)


def timed(n_rows, n_channels, options, repeats=1):
    """The median CPU seconds, and a row of the table without its ratio."""
    data, times_s = table(n_rows, n_channels * len(DEFAULT_BANDS)), []
    for _ in range(repeats):
        began = time.process_time()
        shuffles = fit_decoder(data, TrainOptions(**options), "nrs")[0].document["options"]["permutations"]
        times_s.append(time.process_time() - began)
    seconds = np.median(times_s)
    return seconds, [n_rows, n_channels, shuffles, f"{seconds:.1f}"]


def start_up_s():
    """The CPU time of a new process that imports what `train` does."""
    modules = "painedge.commands.train, painedge.api, trainer.pipeline, trainer.models.lda, trainer.chronic.report"
    command = [sys.executable, "-c", f"import time, {modules}; print(time.process_time())"]
    return min(float(subprocess.check_output(command)) for _ in range(REPEATS))


def main() -> str:
    timed(50, 1, {"permutations": 1})  # imports are no part of the work
    rows, start_s = [], start_up_s()
    for *smaller, largest in GROUPS:
        small = [timed(*case, REPEATS) for case in smaller]
        large_s, large = timed(*largest)
        for small_s, row in small:
            rows.append([*row, f"{large_s / small_s:.1f}", f"{(start_s + large_s) / (start_s + small_s):.1f}"])
        rows.append([*large, "", ""])
    return section(
        "Training time",
        "All of `train` on a simulated table with six bands a channel, on one thread, less start-up. By default 130 "
        "channels get fewer shuffles than 13, so one row compares equal work.",
        [
            "Reports",
            "Channels",
            "Shuffles",
            "CPU s",
            "Cost of ten times the size (target: at most 10)",
            "With start-up",
        ],
        rows,
    )


if __name__ == "__main__":
    print(main())
