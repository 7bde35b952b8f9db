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

N_STUDIES = 150
N_FEATURES = 24
# The pilot's reports, the pace of pain, and the share of the features' variance that is slow or that they share.
PATIENTS = ((60, "fast", 0.0), (100, "slow", 0.0), (100, "fast", 0.3), (137, "slow", 0.3))


def study(rng, n_rows, pace, share):
    days = report_days(rng, n_rows)
    x = np.sqrt(1 - 2 * share) * rng.normal(size=(n_rows, N_FEATURES))
    x += np.sqrt(share) * (wander(rng, days, 3.0, N_FEATURES) + rng.normal(size=(n_rows, 4)).repeat(6, axis=1))
    names, rows = tuple(f"feature{k}" for k in range(N_FEATURES)), np.arange(n_rows)
    data = Dataset("simulated", rows, np.zeros(n_rows), days % 1 * 24, days - days[0], names, x, simulated=True)
    return replace(data, ratings=cases.rated(data, cases.pain_of(rng, days, pace)).ratings)


def found(rng, n_rows, effect, pace, share):
    runs = (cases.planted(rng, study(rng, n_rows, pace, share), effect, 1, pace) for _ in range(N_STUDIES))
    return f"{np.mean([contest_of(data).adds for data in runs]):.0%}"


def main() -> str:
    rows = []
    for seed, (n_rows, pace, share) in enumerate(PATIENTS):
        rng = np.random.default_rng(seed)
        result = plan(fit_decoder(study(rng, n_rows, pace, share), OPTIONS, "nrs")[0])
        effect, total, noise = result["effect"], result["total_reports"], "slow and shared" if share else "white"
        rows.append([n_rows, pace, noise, effect, total, found(rng, total, effect, pace, share)])
    return section(
        "Planning",
        f"`plan` is given one simulated pilot with {N_FEATURES} features and no link. Then {N_STUDIES} new simulated "
        "studies of that kind of patient each collect the reports that it asks for, with its effect in one feature.",
        ["Pilot's reports", "Pain", "Features", "Effect", "Reports asked for", "Found (target: 70 to 90%)"],
        rows,
    )


if __name__ == "__main__":
    print(main())
