"""How often the verdict is wrong, and how often it finds a true link, over patients whose truth is known."""

import sys
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from benchmarks import verdict_cases as cases
from benchmarks.markdown import section
from hil_sim.patient import CLIP_SD, SIGNATURE, pain_course, pain_log_gain, report_days, wander
from tests.trainer.implant.patients import patient
from trainer.chronic.evidence import MARKED_P
from trainer.chronic.problem import pose
from trainer.data.dataset import Dataset, Logged
from trainer.implant.logged import sense_logged
from trainer.implant.nested import device_contest
from trainer.implant.options import DeviceOptions
from trainer.implant.pipeline import _recipe
from trainer.implant.sensed import sense_clips
from trainer.implant.setup import choose_profile
from trainer.options import TrainOptions
from trainer.validation.contest import Contest
from trainer.validation.known import Known
from trainer.validation.verdict import GAIN_P

OPTIONS = TrainOptions(permutations=0, cache=False)
SEEDS = {59: 50, 137: 200, 452: 50}
DEVICE_SEEDS = 100
FIRST_SEED = 6000  # lower seeds are for developing the method
POWER_SEEDS = {59: 12, 137: 12, 452: 5}
TARGET_SEEDS = 50
KINDS = ("no link", "shared daily cycle and drift", "independent slow wander", "true effect")
AT_EVERY_SIZE = {
    "Weekends move pain and one channel": cases.weekends,
    "Logged stimulation does, in blocks of 3 to 10 days": cases.stimulation,
    "Logged sleep does, its timing varying by 1.5 h": cases.sleep,
    "A logged dose does, but is blank in 30% of reports": cases.blank_doses,
    "A logged dose does, one report later": cases.late_doses,
    "A rhythm of 24.3 to 25.2 hours does": cases.free_running,
    "Reports come in bursts of about 6": cases.bursts,
    "Unrelated slow pain": cases.slow_pain,
    "Another person's Percept trends, against the real diary": cases.percept_trends,
}
AT_137 = {
    "One step moves pain and one channel": cases.step,
    "Pain and features take random walks": cases.random_walks,
    "Stimulation moves both, and was not logged (no target)": cases.unlogged_stimulation,
}
EFFECTS = list(product((0.3, 0.5, 0.8), (1, 3), cases.MEMORY_DAYS))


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
    return pose(simulated_rows(kind, seed), OPTIONS, "nrs").evaluate().verdict


def contest_of(data):
    """What decides the verdict in `train`."""
    problem, known = pose(data, OPTIONS, "nrs"), Known(data.hours, data.days, data.confounds)
    return Contest(problem.inputs, problem.scorer(), data.ratings, known, problem.plan)


@cache
def _noise_on(device, source, n_rows):
    """A device's search over rows of noise: white in each bin of a snapshot, or simulated signal."""
    chosen, rng = DeviceOptions(device=device), np.random.default_rng(n_rows)
    profile, data = choose_profile(OPTIONS, chosen), cases.table(n_rows)
    if source == "snapshots":
        columns = [Logged(f"ONE_THREE_{side}", k * 250 / 256, "uV") for side in ("LEFT", "RIGHT") for k in range(100)]
        values = rng.rayleigh(1.0, (n_rows, len(columns)))
        logged, names = dict(zip(columns, values.T, strict=True)), tuple(column.name for column in columns)
        data = replace(data, logged=logged, feature_names=names, features=np.log10(values**2))
        sensed = sense_logged(data, profile, OPTIONS, chosen, "nrs")
    else:
        sensed = sense_clips(patient(n=n_rows), profile, OPTIONS, chosen, "nrs")
    return _recipe(sensed, profile, OPTIONS, chosen), replace(sensed.unconstrained.plan, outliers=None)


def on_device(device, source):
    """Makes contests of independent ratings against that noise, with its rows in a new order each time."""

    def make(rng, data):
        recipe, plan = _noise_on(device, source, len(data))
        order, noise = rng.permutation(len(data)), recipe.candidates
        recipe = replace(recipe, candidates=replace(noise, power=noise.power[order], spectra=noise.spectra[order]))
        return device_contest(recipe, cases.rated(data, rng.normal(size=len(data))), plan)[0]

    return make


def false_outcome(title, make, n_rows, seed):
    """Whether the verdict is `adds-to-clock`, and whether it or the report's map claims a link."""
    made = make(np.random.default_rng([FIRST_SEED + seed, n_rows, *title.encode()]), cases.table(n_rows))
    contest = made if isinstance(made, Contest) else contest_of(made)
    return contest.adds, contest.p_link <= GAIN_P or (contest.link.p_columns <= MARKED_P).any()


def false_share(title, make, n_rows, n_seeds):
    adds, claims = np.mean([false_outcome(title, make, n_rows, seed) for seed in range(n_seeds)], axis=0)
    return f"{adds:.1%} ({claims:.1%})"


def false_verdicts() -> str:
    everywhere = {"`--device percept` on white-noise snapshots": on_device("percept", "snapshots")} | AT_EVERY_SIZE
    rows = [[title, *(false_share(title, make, *size) for size in SEEDS.items())] for title, make in everywhere.items()]
    rows += [[title, "", false_share(title, make, 137, SEEDS[137]), ""] for title, make in AT_137.items()]
    for device in ("percept", "rcs", "pcs"):
        title = f"`--device {device}` on simulated signal with no link"
        rows.append([title, "", false_share(title, on_device(device, "clips"), 137, DEVICE_SEEDS), ""])
    return section(
        "Verdicts",
        "How often the verdict is `adds-to-clock` with no true link, and in brackets how often any sentence claims a "
        "link. The report times and, unless a row says otherwise, the features are those of CP1, CP2 and CP4 of "
        "Shirvalkar et al. 2023; pain is simulated. A cause moves pain by 1.5 SD and a channel's six bands by 1 SD. "
        "A cell has 200 seeds at 137 reports (100 for simulated signal), and 50 otherwise. The targets are at most "
        "6% at 137 reports, and 8% otherwise.",
        ["Truth", *(f"{n_rows} reports" for n_rows in SEEDS)],
        rows,
    )


def found(n_rows, cell, seed):
    rng = np.random.default_rng([FIRST_SEED + seed, n_rows, cell])
    return contest_of(cases.planted(rng, cases.table(n_rows), *EFFECTS[cell])).adds


def found_share(n_rows, effect, seeds):
    return np.mean([found(n_rows, EFFECTS.index(effect), seed) for seed in seeds])


def power() -> str:
    shares = np.array([[found_share(n, effect, range(k)) for n, k in POWER_SEEDS.items()] for effect in EFFECTS])
    rows = [[*effect, *(f"{share:.0%}" for share in row)] for effect, row in zip(EFFECTS, shares, strict=True)]
    slow = found_share(452, (0.5, 1, "slow"), range(TARGET_SEEDS))
    rngs = (np.random.default_rng(FIRST_SEED + seed) for seed in range(TARGET_SEEDS))
    felt = np.mean([contest_of(cases.planted_felt(rng, cases.table(452), 0.5)).adds for rng in rngs])
    return section(
        "Power of the verdict",
        "How often the verdict is `adds-to-clock` when real features are made to follow simulated pain, so that high "
        "and low pain differ in them by d SDs. Fast pain forgets in 5 hours, and slow pain in 5 days. A cell has 12 "
        "seeds, or 5 at 452 reports.",
        ["d", "Features", "Pain", *(f"{n_rows} reports" for n_rows in POWER_SEEDS)],
        [*rows, ["Mean", "", "", *(f"{share:.0%}" for share in shares.mean(axis=0))]],
        f"Over {TARGET_SEEDS} seeds, d = 0.5 on one feature with slow pain and 452 reports is found {slow:.0%} of the "
        "time (target: at least 85%). In all of these the feature follows the rating itself. If it follows the pain "
        f"that is felt, and a fifth of the rating's variance is noise, the same d is found {felt:.0%} of the time.",
    )


def main(parts=()) -> str:
    return "\n\n".join(part() for part in (false_verdicts, power) if not parts or part.__name__ in parts)


if __name__ == "__main__":
    print(main(sys.argv[1:]))
