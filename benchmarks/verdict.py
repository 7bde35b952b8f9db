"""How often the verdict is wrong, over simulated patients whose truth is known."""

from collections import Counter
from typing import get_args

import numpy as np
from joblib import Parallel, delayed

from benchmarks.markdown import section
from edge.manifest import VerdictName
from hil_sim.patient import CLIP_SD, SIGNATURE, pain_course, pain_log_gain, report_days, wander
from trainer.chronic.problem import pose
from trainer.data.dataset import Dataset
from trainer.options import TrainOptions

N_PATIENTS = 200
KINDS = {
    "no link": "at most 5%",
    "shared daily cycle and drift": "at most 5%",
    "independent slow wander": "at most 10%",
    "true effect": "at least 80%",
}


def simulated_rows(kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    days = report_days(rng, 300 if kind == "true effect" else rng.integers(100, 301))
    x, pain = rng.normal(size=(len(days), SIGNATURE.size)), pain_course(rng, days)
    if kind == "shared daily cycle and drift":
        # Neither is what the clock model fits: the cycle has a second harmonic, and the drift is curved.
        turns = 2 * np.pi * (days + rng.uniform())
        shared = np.column_stack([np.cos(turns) + 0.4 * np.cos(2 * turns), 2 * (days / days[-1]) ** 1.5])
        pain = shared.sum(axis=1) + 0.8 * wander(rng, days, 0.3)[:, 0]
        x += shared @ rng.normal(0, 0.7, (2, x.shape[1]))
    elif kind == "independent slow wander":
        memory_days = rng.uniform(2, 15)
        pain = wander(rng, days, memory_days)[:, 0]
        x = 0.5 * x + wander(rng, days, memory_days, x.shape[1])
    ratings = np.clip(np.round(2 * (6 + 1.5 * (pain - pain.mean()) + rng.normal(0, 0.4, len(days)))) / 2, 0, 10)
    if kind == "true effect":
        x += pain_log_gain(pain, 1.2).reshape(x.shape) / CLIP_SD
    names = tuple(f"feature{number}" for number in range(x.shape[1]))
    return Dataset(kind, np.arange(len(days)), ratings, days % 1 * 24, days, names, x, simulated=True)


def verdict_of(kind, seed):
    return pose(simulated_rows(kind, seed), TrainOptions(permutations=0), "nrs").evaluate().verdict


def main() -> str:
    names, rows = get_args(VerdictName), []
    for kind, target in KINDS.items():
        counts = Counter(Parallel(-1)(delayed(verdict_of)(kind, seed) for seed in range(N_PATIENTS)))
        rows.append([kind, target, *(f"{counts[name] / N_PATIENTS:.1%}" for name in names)])
    return section(
        "Verdicts",
        f"{N_PATIENTS} seeded simulated patients of each kind, with 24 features and default options. Those with a "
        "true effect have 300 reports and d = 1.2; the others have 100 to 300 reports.",
        ["Simulated truth", "Target for `adds-to-clock`", *(f"`{name}`" for name in names)],
        rows,
    )


if __name__ == "__main__":
    print(main())
