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
# Each case by its title, with its description, which also seeds it.
AT_EVERY_SIZE = {
    "Weekends": (cases.weekends, "Weekends move pain and one channel"),
    "Logged stimulation": (cases.stimulation, "Logged stimulation does, in blocks of 3 to 10 days"),
    "Logged sleep": (cases.sleep, "Logged sleep does, its timing varying by 1.5 h"),
    "Doses, 30% blank": (cases.blank_doses, "A logged dose does, but is blank in 30% of reports"),
    "Doses, acting later": (cases.late_doses, "A logged dose does, one report later"),
    "A free-running rhythm": (cases.free_running, "A rhythm of 24.3 to 25.2 hours does"),
    "Bursts of reports": (cases.bursts, "Reports come in bursts of about 6"),
    "Unrelated slow pain": (cases.slow_pain, "Unrelated slow pain"),
    "Another's Percept trends": (cases.percept_trends, "Another person's Percept trends, against the real diary"),
}
AT_137 = {
    "a shared step": (cases.step, "One step moves pain and one channel"),
    "random walks": (cases.random_walks, "Pain and features take random walks"),
    "self-triggered reports": (cases.self_triggered, "Self-triggered reports"),
    "unlogged stimulation": (cases.unlogged_stimulation, "Stimulation moves both, and was not logged (no target)"),
}
EFFECTS = list(product((0.3, 0.5, 0.8), (1, 3), ("fast", "slow")))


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


def false_shares(make, words, n_rows, n_seeds):
    return np.mean([false_outcome(words, make, n_rows, seed) for seed in range(n_seeds)], axis=0)


def false_verdicts() -> str:
    snapshots = on_device("percept", "snapshots"), "`--device percept` on white-noise snapshots"
    everywhere = AT_EVERY_SIZE | {"`--device percept`, noise": snapshots}
    shares = np.array([[false_shares(*case, *size) for size in SEEDS.items()] for case in everywhere.values()])
    others = {title: false_shares(*case, 137, SEEDS[137])[0] for title, case in AT_137.items()}
    implants = max(
        false_shares(
            on_device(name, "clips"), f"`--device {name}` on simulated signal with no link", 137, DEVICE_SEEDS
        )[0]
        for name in ("percept", "rcs", "pcs")
    )
    return section(
        "Verdicts",
        "How often the verdict is `adds-to-clock` with no link. Times and features are those of CP1, CP2 and CP4 of "
        "Shirvalkar et al. 2023; pain is simulated. A cause moves pain by 1.5 SD and one channel by 1 SD. The target "
        "is 6% at 137 reports (200 seeds), and otherwise 8% (50 seeds).",
        ["Cause", *(f"{n_rows} reports" for n_rows in SEEDS)],
        [[title, *(f"{share:.1%}" for share in row)] for title, row in zip(everywhere, shares[..., 0], strict=True)],
        f"Any sentence claims a link in at most {shares[..., 1].max():.0%}. At 137 reports, a false yes also comes "
        f"from {', '.join(f'{title} in {share:.1%}' for title, share in others.items())}, and any implant on "
        f"simulated signal in {implants:.0%}.",
    )


def found(n_rows, cell, seed):
    rng = np.random.default_rng([FIRST_SEED + seed, n_rows, cell])
    return contest_of(cases.planted(rng, cases.table(n_rows), *EFFECTS[cell])).adds


def found_share(n_rows, effect, seeds):
    return np.mean([found(n_rows, EFFECTS.index(effect), seed) for seed in seeds])


def power() -> str:
    shares = np.array([[found_share(n, effect, range(k)) for n, k in POWER_SEEDS.items()] for effect in EFFECTS])
    by_d = shares.reshape(3, 2, 2, -1).mean(axis=1)  # (d, pace, size)
    rows = [
        [effect[0], *(f"{fast:.0%}, {slow:.0%}" for fast, slow in pair.T)]
        for effect, pair in zip(EFFECTS[::4], by_d, strict=True)
    ]
    slow = found_share(452, (0.5, 1, "slow"), range(TARGET_SEEDS))
    rngs = (np.random.default_rng(FIRST_SEED + seed) for seed in range(TARGET_SEEDS))
    felt = np.mean([contest_of(cases.planted_felt(rng, cases.table(452), 0.5)).adds for rng in rngs])
    return section(
        "Power of the verdict",
        "How often it is `adds-to-clock` when one or three real features follow the simulated rating, so that high and "
        "low pain differ by d SDs. Cells give pain that lasts 5 hours, then 5 days (24 seeds; 10 at 452 reports).",
        ["d", *(f"{n_rows} reports" for n_rows in POWER_SEEDS)],
        [*rows, ["Mean", *(f"{share:.0%}" for share in shares.mean(axis=0))]],
        f"Over {TARGET_SEEDS} seeds, d = 0.5 in one feature, with 5-day pain and 452 reports, is found {slow:.0%} of "
        f"the time (target: 85%), or {felt:.0%} if it follows the pain felt and a fifth of the rating is noise.",
    )


def main(parts=()) -> str:
    return "\n\n".join(part() for part in (false_verdicts, power) if not parts or part.__name__ in parts)


if __name__ == "__main__":
    print(main(sys.argv[1:]))
