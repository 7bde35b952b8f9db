"""Blocks, groups and adapting, on real EEG that is not about pain."""

import numpy as np
import pandas as pd

import painedge
from benchmarks.markdown import section
from edge.features._bandpower import BandPower
from edge.features._front_end import DEFAULT_BANDS, FrontEnd
from tests.support import DATA
from trainer.validation._units import Units
from trainer.validation.known import Known
from trainer.validation.link import link_test
from trainer.validation.verdict import GAIN_P

GANGLION, TWO_DAYS = DATA / "states" / "eyes_ganglion", DATA / "states" / "eyes_two_days"
N_RUNS, N_BLOCKS, WINDOW_S = 200, 12, 5
DRIFT_SD = 0.5  # in log10 power over a run, which is more than closing the eyes does to most bands


def seconds_of(path):
    """(seconds, features) of log band power."""
    [recording] = painedge.read(path)
    front_end = FrontEnd(channels=recording.channels, sfreq=recording.sfreq, bands=DEFAULT_BANDS)
    frames = recording.data_uv.reshape(len(recording.channels), -1, front_end.frame_samples).swapaxes(0, 1)
    return BandPower(front_end)(frames).reshape(len(frames), -1)


def one_state(signals, rng):
    """Twelve blocks of 6 to 30 s, from one person's three sittings with the eyes in one state."""
    signal = signals[rng.integers(len(signals))]
    length = rng.integers(6, len(signal) // N_BLOCKS + 1)
    start = rng.integers(len(signal) - N_BLOCKS * length + 1)
    return signal[start : start + N_BLOCKS * length].reshape(N_BLOCKS, length, -1).mean(axis=1)


def drift(shape, rng):
    """A random walk in each feature, and a settling curve that all share."""
    walk = rng.normal(size=shape).cumsum(axis=0) / np.sqrt(shape[0])
    return DRIFT_SD * (walk + rng.normal() * np.exp(-np.linspace(0, 4, shape[0]))[:, None])


def is_linked(x, ratings, groups=None):
    """Every yes needs this, so its share bounds theirs."""
    rows, days = np.arange(len(ratings)), np.arange(len(ratings)) / 2880
    units = Units.of(rows if groups is None else None, groups, days, ratings)
    return link_test(x, ratings, Known(None, days, {}, units)).p <= GAIN_P


def false_blocks(signals, is_random, drifts):
    rng, n_linked = np.random.default_rng(0), 0
    for _ in range(N_RUNS):
        x, ratings = one_state(signals, rng), np.arange(N_BLOCKS) % 2.0
        n_linked += is_linked(x + drifts * drift(x.shape, rng), rng.permutation(ratings) if is_random else ratings)
    return n_linked / N_RUNS


def false_groups(signals):
    """Twelve people whose usual rating follows their own alpha power, and wanders with no link to it."""
    rng, n_linked = np.random.default_rng(0), 0
    for _ in range(N_RUNS):
        x = np.array([one_state(signals[2 * person : 2 * person + 2], rng) for person in range(len(signals) // 2)])
        usual = x[..., 2].mean(axis=1, keepdims=True)
        wander = rng.normal(size=x.shape[:2]).cumsum(axis=1) / 2
        ratings = np.clip(np.round(5 + 2 * (usual - usual.mean()) / usual.std() + wander), 0, 10)
        n_linked += is_linked(np.vstack(x), ratings.ravel(), np.repeat(np.arange(len(x)), N_BLOCKS))
    return n_linked / N_RUNS


def clips_of(folder):
    """Every person's clip list, as one."""
    lists = [(person, pd.read_csv(person / "clips.csv")) for person in sorted(folder.iterdir())]
    return pd.concat(
        each.assign(file=[str(person / f) for f in each["file"]], person=person.name) for person, each in lists
    )


def trained(clips, **options):
    return painedge.train(clips, "closed", window=WINDOW_S, permutations=0, cache=True, **options)


def balanced(state, high):
    return (state[high].mean() + 1 - state[~high].mean()) / 2


def streamed(model, folder):
    """Balanced accuracy and valid share of the decisions whose windows lie after the first 30 s of sitting 3."""
    runs = [model.run(folder / f"ses3_{eyes}.edf").assign(high=eyes == "closed") for eyes in ("open", "closed")]
    rest = pd.concat(runs).query(f"t >= {30 + WINDOW_S}")
    return balanced(rest["state"], rest["high"]), rest["valid"].mean()


def scored(model, clips):
    """Balanced accuracy and scored share of clips. One with no score is called low."""
    try:
        probability = model.predict(clips, cache=True)["probability"].to_numpy()
    except painedge.InputError:  # no clip has a score
        probability = np.full(len(clips), np.nan)
    return balanced(probability >= 0.5, clips["closed"].to_numpy() == 1), np.isfinite(probability).mean()


def adapted(model, clips, judge, **options):
    """The judge's figures before and after, and the most of any wrong signal that the new gate passes."""
    try:
        new = model.adapt(clips, cache=True, **options)
    except painedge.InputError:  # refused, which leaves the user with no decisions
        return *judge(model), 0.5, 0.0, np.nan
    return *judge(model), *judge(new), max(new.figures["gate"]["wrong_passed"].values())


def ganglion(clips, person):
    others = trained(clips[clips["person"] != person], blocks=True, group="person")
    first = clips.query("person == @person and session == 3 and start_s < 30")
    return adapted(others, first, lambda model: streamed(model, GANGLION / person), blocks=True)


def two_days(clips, person):
    """From the other people, from the person's first day, and from the new clips alone."""
    second = clips.query("person == @person and day == 2").reset_index(drop=True)
    first = second.groupby("closed").head(2)
    rest = second.drop(first.index)
    starts = (
        trained(clips[clips["person"] != person], group="person"),
        trained(clips.query("person == @person and day == 1")),
    )
    found = [adapted(model, first, lambda each: scored(each, rest)) for model in starts]
    try:
        alone = scored(trained(first, blocks=True), rest)
    except painedge.InputError:  # its own gate left too few clips
        alone = 0.5, 0.0
    return [*found, (np.nan, np.nan, *alone, np.nan)]


def cells(results):
    pairs = np.mean(results, axis=0)[:4].reshape(2, 2)
    return ["-" if np.isnan(accuracy) else f"{accuracy:.2f} ({share:.0%})" for accuracy, share in pairs]


def main() -> str:
    people = sorted(GANGLION.iterdir())
    signals = [
        np.vstack([seconds_of(person / f"ses{sitting}_{eyes}.edf") for sitting in (1, 2, 3)])
        for person in people
        for eyes in ("open", "closed")
    ]
    blocks = [false_blocks(signals, is_random, drifts) for is_random in (False, True) for drifts in (0, 1)]
    first, second = clips_of(GANGLION), clips_of(TWO_DAYS)
    results = [[ganglion(first, person) for person in first["person"].unique()]]
    results += zip(*(two_days(second, person) for person in second["person"].unique()), strict=True)
    titles = ("Ganglion, others (streamed)", "Two days, others", "Two days, own first day", "Two days, new clips alone")
    rows = [[title, *cells(each)] for title, each in zip(titles, results, strict=True)]
    wrong = np.concatenate([np.array(each)[:, 4] for each in results[:3]])
    return section(
        "Blocks, groups and adapting",
        "Eyes open or closed, **not pain**, with 5 s windows. A decoder is adapted with the first 30 s (Ganglion) or "
        "10 s (two days) of each state, and scored on the rest, whose shared recordings flatter it. Figures "
        "are mean balanced accuracy, with a refused decision as low, and the share not refused.",
        ["Starting from", "As trained", "Adapted"],
        rows,
        f"The targets from others are 0.80 (85%) and 0.75 (75%). `adapt` refused {np.isnan(wrong).sum()} of "
        f"{len(wrong)} sittings, which count as 0.5. {np.sum(wrong > 0.05)} of the new gates pass over 5% of some "
        "wrong signal, and say so. The refit had one variant, and the gate four, two scored on the two-day set.",
        "Made-up ratings on real signal of one state pass the link test, which any yes needs, in this share of "
        f"{N_RUNS} runs. Twelve alternating blocks: {blocks[0]:.1%}, or {blocks[1]:.1%} with added drift. In random "
        f"order: {blocks[2]:.1%}, or {blocks[3]:.1%}. Twelve people whose ratings differ with their signal, with no "
        f"link within any: {false_groups(signals):.1%}. The limit is 6%.",
    )


if __name__ == "__main__":
    print(main())
