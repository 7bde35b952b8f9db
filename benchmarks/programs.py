"""How often `review` finds a difference between programs, in simulated trials; and how long a review takes."""

import resource
import subprocess
import sys
import tempfile
from functools import cache
from itertools import product
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy.signal import lfilter
from scipy.stats import studentized_range

from benchmarks.markdown import section
from edge.arrays import Floats
from tests.support import DATA
from trainer._review import comparisons
from trainer._review.programs import Schedule

N_TRIALS = 300
N_BLOCKS, BLOCK_DAYS, N_RATINGS = 10, 6, 165
NOISE_SD = 1.0
SLOW_SDS = (1.0, 1.5)
LASTING_DAYS = (1, 5, 20)


def slow_pain(rng: np.random.Generator, days: Floats, lasting_days: float) -> Floats:
    """An hourly AR(1) series of unit variance, in its steady state."""
    keep = np.exp(-1 / (24 * lasting_days))
    hours = 24 * N_BLOCKS * BLOCK_DAYS
    series = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=hours), zi=[keep * rng.normal()])[0]
    return series[(24 * days).astype(int)]


def finds(seed: int, n_programs: int, slow_sd: float, lasting_days: float, relief: float) -> bool:
    """The order is randomised in rounds that hold each program once. Program 0 gives the relief."""
    rng = np.random.default_rng(seed)
    order = np.concatenate([rng.permutation(n_programs) for _ in range(N_BLOCKS)])[:N_BLOCKS]
    days = np.sort(rng.uniform(0, N_BLOCKS * BLOCK_DAYS, N_RATINGS))
    pain = 6 + slow_sd * slow_pain(rng, days, lasting_days) - relief * (order[(days // BLOCK_DAYS).astype(int)] == 0)
    ratings = np.round(pain + NOISE_SD * rng.normal(size=N_RATINGS)).clip(0, 10)
    schedule = Schedule.of([(BLOCK_DAYS * number, str(program)) for number, program in enumerate(order)])
    blocks = comparisons.blocks_of(days, *schedule.at(days), 0, BLOCK_DAYS)
    found = comparisons.compare(comparisons.block_means(blocks, ratings))
    intervals = [each["interval"] for each in found if each["interval"] and (not relief or "0" in each["programs"])]
    return any(high < 0 or (low > 0 and not relief) for low, high in intervals)


def review_cpu_s() -> float:
    trial, before = DATA.parent / "cases" / "trial", resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        rated = [trial / "reports", "--reports", trial / "redcap.csv", "--target", "nrs"]
        subprocess.run(
            [sys.executable, "-m", "painedge", "review", *rated, "--out", out], check=True, capture_output=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    # An interval excludes 0 just when p is under 0.05, so the slow integral behind p is not needed.
    quick = SimpleNamespace(ppf=cache(studentized_range.ppf), sf=lambda *_: np.nan)
    rows = []
    with mock.patch.object(comparisons, "studentized_range", quick):
        for n_programs, slow_sd in product((2, 3), SLOW_SDS):
            shares = [
                " / ".join(
                    f"{100 * np.mean([finds(seed, n_programs, slow_sd, days, relief) for seed in range(N_TRIALS)]):.0f}"
                    for days in LASTING_DAYS
                )
                for relief in (0, 3)
            ]
            rows.append([n_programs, slow_sd, *shares])
    method = (
        f"{N_TRIALS} simulated trials of ten 6-day blocks, randomised in rounds, with `--block-days 6`. Pain has noise "
        "of SD 1, and a slow part that lasts 1 / 5 / 20 days. The study's patients' 6-day means have SDs of 0.2 to 0.9."
    )
    header = ["Programs", "Slow SD", "False difference, %", "Relief of 3 found, %"]
    timing = f"A review of six months of a simulated Percept takes {review_cpu_s():.0f} CPU seconds."
    print(section("Comparing programs", method, header, rows, timing))


if __name__ == "__main__":
    main()
