"""Whether a study that collects the reports that `plan` asks for finds the effect as often as it promises."""

from dataclasses import replace

import numpy as np

from benchmarks import verdict_cases as cases
from benchmarks.markdown import section
from benchmarks.verdict import OPTIONS, contest_of
from hil_sim.patient import report_days, wander
from trainer.chronic.pipeline import fit_decoder
from trainer.chronic.plan import _size, _study_of
from trainer.data.dataset import Dataset
from trainer.validation.labels import ClassRule

N_PILOTS, N_RUNS, N_STUDIES = 3, 60, 30  # pilots of each kind; runs of each search; studies of each pilot
N_FEATURES = 24
SHARES = {"white": 0.0, "slow and shared": 0.3}  # of the features' variance that is slow, and that they share
PATIENTS = ((60, "fast", "white"), (100, "slow", "slow and shared"), (100, "fast", "CP4's"), (100, "slow", "white"))


def rows_of(rng, n_rows, noise):
    if noise in SHARES:
        return simulated(rng, n_rows, SHARES[noise])
    real = cases.some_rows(cases.table(452), slice(n_rows))  # a larger plan falls short, and counts against it
    return replace(real, features=real.features / real.features.std(axis=0))


def simulated(rng, n_rows, share):
    days = report_days(rng, n_rows)
    x = np.sqrt(1 - 2 * share) * rng.normal(size=(n_rows, N_FEATURES))
    x += np.sqrt(share) * (wander(rng, days, 3.0, N_FEATURES) + rng.normal(size=(n_rows, 4)).repeat(6, axis=1))
    names, rows = tuple(f"feature{k}" for k in range(N_FEATURES)), np.arange(n_rows)
    return Dataset("simulated", rows, np.zeros(n_rows), days % 1 * 24, days - days[0], names, x, simulated=True)


def followed(kind, pilot):
    """The share of new studies that find the effect. The plan is `plan`'s own, without its range."""
    n_rows, pace, noise = PATIENTS[kind]
    rng = np.random.default_rng([kind, pilot])
    study = _study_of(fit_decoder(cases.planted_felt(rng, rows_of(rng, n_rows, noise), 0, pace), OPTIONS, "nrs")[0])
    size = _size(replace(study, noise=study._estimated_noise()), ClassRule(), 1, None, N_RUNS, rng)
    runs = (cases.planted_felt(rng, rows_of(rng, size.total, noise), size.effect, pace) for _ in range(N_STUDIES))
    return np.mean([contest_of(data).adds for data in runs])


def main() -> str:
    shares = np.array([[followed(kind, pilot) for pilot in range(N_PILOTS)] for kind in range(len(PATIENTS))])
    return section(
        "Planning",
        f"`plan --runs {N_RUNS}` sizes a study from each of {shares.size} simulated pilots, whose ratings are a fifth "
        f"noise. Then {N_STUDIES} new studies of that size seek its effect, which follows the pain felt. They find it "
        f"{shares.mean():.0%} of the time (target: 70 to 90%).",
        ["Reports, pain, features", "Each pilot"],
        [
            [", ".join(map(str, kind)), ", ".join(f"{share:.0%}" for share in row)]
            for kind, row in zip(PATIENTS, shares, strict=True)
        ],
    )


if __name__ == "__main__":
    print(main())
