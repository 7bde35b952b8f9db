"""Whether a study that collects the reports that `plan` asks for finds the effect as often as it promises."""

from dataclasses import replace

import numpy as np

from benchmarks import verdict_cases as cases
from benchmarks.markdown import section
from benchmarks.verdict import OPTIONS, contest_of
from hil_sim.patient import report_days, wander
from trainer.chronic.pipeline import fit_decoder
from trainer.chronic.plan import plan
from trainer.data.dataset import Dataset

N_STUDIES = 100
N_FEATURES = 24
SHARES = {"white": 0.0, "slow and shared": 0.3}  # of the features' variance that is slow, and that they share
PATIENTS = ((60, "fast", "white"), (100, "slow", "slow and shared"), (100, "fast", "CP4's"), (100, "slow", "white"))


def study(rng, n_rows, pace, noise):
    data = simulated(rng, n_rows, SHARES[noise]) if noise in SHARES else first_real_rows(n_rows)
    return cases.rated(data, cases.pain_of(rng, data.days, pace))


def first_real_rows(n_rows):
    real = cases.table(452)
    if n_rows > len(real):
        raise ValueError(f"plan asks for {n_rows} reports, and CP4 has {len(real)}")
    kept = {name: getattr(real, name)[:n_rows] for name in ("rows", "ratings", "hours", "days")}
    return replace(real, features=real.features[:n_rows] / real.features[:n_rows].std(axis=0), **kept)


def simulated(rng, n_rows, share):
    days = report_days(rng, n_rows)
    x = np.sqrt(1 - 2 * share) * rng.normal(size=(n_rows, N_FEATURES))
    x += np.sqrt(share) * (wander(rng, days, 3.0, N_FEATURES) + rng.normal(size=(n_rows, 4)).repeat(6, axis=1))
    names, rows = tuple(f"feature{k}" for k in range(N_FEATURES)), np.arange(n_rows)
    return Dataset("simulated", rows, np.zeros(n_rows), days % 1 * 24, days - days[0], names, x, simulated=True)


def followed(seed):
    n_rows, pace, noise = PATIENTS[seed]
    rng = np.random.default_rng(seed)
    result = plan(fit_decoder(study(rng, n_rows, pace, noise), OPTIONS, "nrs")[0])
    effect, total = result["effect"], result["total_reports"]
    runs = (cases.planted(rng, study(rng, total, pace, noise), effect, 1, pace) for _ in range(N_STUDIES))
    return [n_rows, pace, noise, effect, total, f"{np.mean([contest_of(data).adds for data in runs]):.0%}"]


def main() -> str:
    return section(
        "Planning",
        f"`plan` is given one pilot with simulated pain, {N_FEATURES} features and no link. Then {N_STUDIES} new "
        "simulated studies of that kind of patient each collect the reports that it asks for, with its effect in one "
        "feature. It promises 80%. The features and times are simulated too, or are CP4's, from the first report on.",
        ["Pilot's reports", "Pain", "Features", "Effect", "Reports asked for", "Found (target: 70 to 90%)"],
        [followed(seed) for seed in range(len(PATIENTS))],
    )


if __name__ == "__main__":
    print(main())
