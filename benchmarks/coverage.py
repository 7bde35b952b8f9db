"""Whether the forward interval covers, and whether the verdict holds its error over many looks."""

import sys
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from benchmarks import verdict_cases as cases
from benchmarks.markdown import section
from benchmarks.verdict import FIRST_SEED, OPTIONS, contest_of
from trainer.chronic.problem import choose_learner
from trainer.validation._plan import Scheme
from trainer.validation.evaluate import judge
from trainer.validation.metrics import auc, auc_interval, block_resamples, correlation_length
from trainer.validation.verdict import adds_to_clock, enough_rows

N_RUNS, N_LOOKS, N_LATER = 200, 15, 8
PACES = {"fast": "5 hours", "slow": "5 days", "very slow": "20 days"}
LINK_ROWS, LINK_D = 226, 1.0  # half of CP4's reports


def generators(*words):
    return (np.random.default_rng([FIRST_SEED + run, *str(words).encode()]) for run in range(N_RUNS))


def forward(contest):
    """The brain's forward scores, and which of their reports are high."""
    scores = contest.scores("brain", Scheme.FORWARD)
    high = contest.plan.rule.classes(contest.ratings)[1, contest.folds(Scheme.FORWARD).test]
    return scores[~np.isnan(scores)], high[~np.isnan(scores)]


def forward_interval(contest):
    return auc_interval(*forward(contest), learning=True)


def bootstrap_interval(scores, high):
    """The block bootstrap of release 0.2.0, which covers only when pain is fast."""
    ranks, influence = rankdata(scores), np.zeros(len(scores))
    for members, sign in ((high, 1), (~high, -1)):
        beaten = (ranks[members] - rankdata(scores[members])) / (~members).sum()
        influence[members] = sign * (beaten - beaten.mean()) / members.mean()
    block = np.ceil(min(max(3 * correlation_length(influence), len(high) ** (1 / 3)), len(high) / 5))
    rows = block_resamples(len(high), int(block), np.random.default_rng(0))
    return np.nanpercentile(auc(scores[rows], high[rows]), [2.5, 97.5])


def without_link(rng, n_rows, pace):
    """Whether the interval holds 0.5, and whether the verdict is `chance` or `too-little-data`."""
    real = cases.table(n_rows)
    contest = contest_of(cases.rated(real, cases.pain_of(rng, real.days, pace)))
    contest.plan = replace(contest.plan, brief=True)
    low, high = forward_interval(contest)
    return low <= 0.5 <= high, judge(contest).verdict in ("chance", "too-little-data")


def with_link(rng, pace):
    """Whether the interval from the first reports holds the deployed model's mean AUC on the rest, with new pain."""
    real = cases.table(452)
    column = rng.integers(real.features.shape[1])
    first, *later = (cases.planted_felt(rng, real, LINK_D, pace, column) for _ in range(1 + N_LATER))
    first = cases.some_rows(first, slice(LINK_ROWS))
    model = choose_learner(OPTIONS).fit(first.features, first.ratings)
    later = [cases.some_rows(data, slice(LINK_ROWS, None)) for data in later]
    true = np.nanmean([auc(model.score(data.features), data.ratings >= np.median(data.ratings)) for data in later])
    low, high = forward_interval(contest_of(first))
    return low <= true <= high


def both_widths(rng, n_rows, d):
    held_out = forward(contest_of(cases.planted_felt(rng, cases.table(n_rows), d, "fast")))
    return np.ptp(auc_interval(*held_out, learning=True)), np.ptp(bootstrap_interval(*held_out))


def any_false_yes(rng):
    """Over weekly looks at one study with no link: with `--tries`, and without."""
    real = cases.table(452)
    data = cases.rated(real, cases.pain_of(rng, real.days, rng.choice(["fast", "slow"])))
    found = np.zeros(2, dtype=bool)
    for week in range(1, N_LOOKS + 1):
        so_far = cases.some_rows(data, data.days < 7 * week)
        if enough_rows(*np.bincount(so_far.ratings >= np.median(so_far.ratings), minlength=2)):
            contest = contest_of(so_far)
            contest.plan = replace(contest.plan, tries=N_LOOKS)
            p = contest.p_link / N_LOOKS
            found |= contest.adds, p < 0.05 and adds_to_clock(p, contest._auc("brain"), contest.least_gain)
    return found


def intervals() -> str:
    rows = []
    for pace, title in PACES.items():
        null = [np.mean([without_link(rng, n, pace) for rng in generators(n, pace)], axis=0) for n in (137, 452)]
        held = np.mean([with_link(rng, pace) for rng in generators(pace)])
        rows.append([title, *(f"{cp2:.0%}, {cp4:.0%}" for cp2, cp4 in np.transpose(null)), f"{held:.0%}"])
    return section(
        "Intervals",
        f"Over {N_RUNS} runs of simulated pain with no link, on CP2's and then CP4's features: how often the forward "
        "interval holds 0.5, and the verdict is `chance` or `too-little-data` (targets: 88%). Last, with a link of d = "
        f"{LINK_D:g} in CP4's first half, how often it holds the AUC on the second.",
        ["Pain lasts", "Holds 0.5", "Verdict", "Holds later AUC"],
        rows,
    )


def widths() -> str:
    def wider(n_rows, d):
        now, before = np.mean([both_widths(rng, n_rows, d) for rng in generators("widths", n_rows, d)], axis=0)
        return f"{now / before - 1:.0%}"

    unlinked, linked = (" and ".join(wider(n_rows, d) for n_rows in (137, 452)) for d in (0, LINK_D))
    return f"With 5-hour pain it is {unlinked} wider than a block bootstrap's, or {linked} with the link (target: 33%)."


def looks() -> str:
    allowed, plain = np.mean([any_false_yes(rng) for rng in generators("looks")], axis=0)
    return (
        f"With {N_LOOKS} weekly looks at CP4's features, {plain:.1%} of {N_RUNS} studies get some false yes, and "
        f"{allowed:.1%} with\n`--tries {N_LOOKS}` (target: 5%)."
    )


def main(parts=()) -> str:
    return "\n\n".join(part() for part in (intervals, widths, looks) if not parts or part.__name__ in parts)


if __name__ == "__main__":
    print(main(sys.argv[1:]))
