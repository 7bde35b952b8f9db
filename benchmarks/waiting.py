"""Default training's time against the number of features and of reports."""

import time

import numpy as np

from benchmarks.markdown import section
from edge.features._front_end import DEFAULT_BANDS
from hil_sim.patient import pain_course, report_days
from trainer.chronic.pipeline import fit_decoder
from trainer.data.dataset import Dataset
from trainer.options import TrainOptions

# Reports, features and options. A group's last case is compared with each one before it.
GROUPS = (
    ((200, 80, {}), (200, 80, {"permutations": 199}), (200, 800, {})),
    ((100, 24, {}), (1000, 24, {})),
    ((450, 24, {}),),
    ((450, 100, {}),),
)


def table(n_rows, n_features):
    rng = np.random.default_rng(0)
    days = report_days(rng, n_rows)
    pain, x = pain_course(rng, days), rng.normal(size=(n_rows, n_features)) + 0.5 * rng.normal(size=(n_rows, 1))
    x[:, 0] += pain
    names = tuple(f"ch{index // 6}_{DEFAULT_BANDS[index % 6].name}" for index in range(n_features))
    return Dataset("table", np.arange(n_rows), np.round(5 + 1.5 * pain), days % 1 * 24, days, names, x, simulated=True)


def timed(n_rows, n_features, options):
    """CPU seconds, and a row of the table without its ratio."""
    data, began = table(n_rows, n_features), time.process_time()
    shuffles = fit_decoder(data, TrainOptions(**options), "nrs")[0].document["options"]["permutations"]
    seconds = time.process_time() - began
    flags = " ".join(f"`--{name} {value}`" for name, value in options.items())
    return seconds, [n_rows, n_features, flags, shuffles, f"{seconds:.1f}"]


def main() -> str:
    timed(50, 6, {"permutations": 1})  # imports are no part of the work
    rows = []
    for group in GROUPS:
        *smaller, (large_s, large) = (timed(*case) for case in group)
        rows += [*([*row, f"{large_s / seconds:.1f}"] for seconds, row in smaller), [*large, ""]]
    return section(
        "Training time",
        "All of `train` on a simulated feature table, the report included and start-up left out, on one thread. By "
        "default 800 features get fewer shuffles than 80, so the first row compares what a user waits, and the second "
        "compares equal work.",
        ["Reports", "Features", "Options", "Shuffles", "CPU s", "Cost of ten times the size (target: at most 10)"],
        rows,
    )


if __name__ == "__main__":
    print(main())
