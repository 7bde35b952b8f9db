"""Patients whose truth is known: simulated pain, with the study's real features and report times as the noise."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from hil_sim.patient import wander
from tests.support import DATA, STUDY_FEATURES
from trainer.data.dataset import Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions

PATIENTS = {59: "CP1", 137: "CP2", 452: "CP4"}
MEMORY_DAYS = {"fast": 0.2, "slow": 5.0, "very slow": 20.0}
PAIN_SHIFT_SD, BRAIN_SHIFT_SD = 1.5, 1.0


@cache
def table(n_rows):
    """The real table, with each feature z-scored."""
    path = DATA / "study" / f"{PATIENTS[n_rows]}_bndpwrbl.json"
    real = load_dataset(path, DataOptions(target="nrs", features=STUDY_FEATURES))
    x = (real.features - real.features.mean(axis=0)) / real.features.std(axis=0)
    return Dataset(real.source, real.rows, real.ratings, real.hours, real.days, real.feature_names, x, simulated=True)


def pain_of(rng, days, pace):
    """Unit variance, of which a fifth is the noise of rating."""
    pain = wander(rng, days, MEMORY_DAYS[pace])[:, 0]
    return 0.9 * (pain - pain.mean()) / pain.std() + 0.45 * rng.normal(size=len(days))


def rated(data, pain, **changes):
    return replace(data, ratings=np.clip(np.round(2 * (5 + 1.5 * (pain - pain.mean()))) / 2, 0, 10), **changes)


def confounded(rng, data, cause, **confounds):
    """`cause` moves fast pain, and the six bands of one channel."""
    x, first = data.features.copy(), 6 * rng.integers(data.features.shape[1] // 6)
    x[:, first : first + 6] += BRAIN_SHIFT_SD * cause[:, None]
    pain = pain_of(rng, data.days, "fast") + PAIN_SHIFT_SD * cause
    logged = {name: values[:, None] for name, values in confounds.items()}
    return rated(data, pain, features=x, **({"confounds": logged} if logged else {}))


def local_days(data):
    return data.days + data.hours[0] / 24


def weekends(rng, data):
    return confounded(rng, data, 1.0 * ((local_days(data) + rng.integers(7)) % 7 < 2))


def stimulation(rng, data):
    on = 1.0 * ((np.searchsorted(np.cumsum(rng.uniform(3, 10, 60)), data.days) + rng.integers(2)) % 2)
    return confounded(rng, data, on, stimulation=2.5 * on)


def unlogged_stimulation(rng, data):
    return replace(stimulation(rng, data), confounds={})


def sleep(rng, data):
    """Asleep from about 22:00 to about 8:00, each with an SD of 1.5 h."""
    day = local_days(data).astype(int)
    wakes, sleeps = rng.normal([[8], [22]], 1.5, (2, day.max() + 1))[:, day]
    asleep = 1.0 * ((data.hours < wakes) | (data.hours > sleeps))
    return confounded(rng, data, asleep, sleep=asleep)


def blank_doses(rng, data):
    """A dose before 40% of the reports. The diary's column for it is blank in 30%."""
    dose = 1.0 * (rng.uniform(size=len(data)) < 0.4)
    return confounded(rng, data, dose, dose=np.where(rng.uniform(size=len(data)) < 0.3, np.nan, dose))


def late_doses(rng, data):
    dose = 1.0 * (rng.uniform(size=len(data)) < 0.4)
    return confounded(rng, data, np.append(0, dose[:-1]), dose=dose)


def free_running(rng, data):
    turns = data.days * 24 / rng.uniform(24.3, 25.2) + rng.uniform()
    return confounded(rng, data, 0.7 * np.cos(2 * np.pi * turns))


def bursts(rng, data):
    """Runs of about 6 reports, minutes apart, which share their brain state and nearly their pain."""
    starts = np.flatnonzero(np.append(True, rng.uniform(size=len(data) - 1) < 1 / 6))
    first = starts[np.searchsorted(starts, np.arange(len(data)), "right") - 1]
    later = (np.arange(len(data)) - first) * 3 / 1440
    order = np.argsort(data.days[first] + later)
    days, hours = (data.days[first] + later)[order], ((data.hours[first] + 24 * later) % 24)[order]
    x = (data.features[first] + 0.3 * rng.normal(size=data.features.shape))[order]
    pain = pain_of(rng, data.days, "fast")[first][order] + 0.3 * rng.normal(size=len(data))
    return rated(data, pain, features=x, days=days, hours=hours)


def step(rng, data):
    return confounded(rng, data, 1.0 * (np.arange(len(data)) > rng.uniform(0.25, 0.75) * len(data)))


def random_walks(rng, data):
    steps = rng.normal(size=(len(data), 1 + data.features.shape[1])) * np.sqrt(np.diff(data.days, prepend=0))[:, None]
    walks = steps.cumsum(axis=0) / steps.cumsum(axis=0).std(axis=0)
    return rated(data, walks[:, 0] + 0.3 * rng.normal(size=len(data)), features=data.features + walks[:, 1:])


def slow_pain(rng, data):
    return rated(data, pain_of(rng, data.days, "slow"))


@cache
def _trends():
    """The longest unbroken stretch, of 73 days. The file's minutes wrap at 2^16; their last digit tells laps apart."""
    trends = pd.read_csv(DATA / "other_implants" / "percept_trends.csv")
    first, second = (trends[trends["minute"] % 10 == digit] for digit in (2, 6))
    return pd.concat([first, second.assign(minute=second["minute"] + 2**16)])


def percept_trends(rng, data):
    """The real diary, laid over another person's trends from a random day on, with the current that they logged."""
    minute = _trends()["minute"].to_numpy() - _trends()["minute"].min()
    n_days = minute[-1] // 1440
    wanted = 1440 * ((local_days(data) + rng.uniform(0, n_days)) % n_days)
    rows = _trends().iloc[np.searchsorted(minute, wanted)]
    x = np.log10(np.maximum(rows[["left_power", "right_power"]].to_numpy(float), 1))
    current = {"stimulation": rows[["left_ma", "right_ma"]].to_numpy(float)}
    return replace(data, features=x, feature_names=("left", "right"), confounds=current)


def planted(rng, data, d, n_features, pace):
    """High and low pain differ by `d` SDs in each of `n_features`, in proportion to the rating."""
    data = rated(data, pain_of(rng, data.days, pace))
    high, x = data.ratings >= np.median(data.ratings), data.features.copy()
    effect = d * (data.ratings - data.ratings.mean()) / (data.ratings[high].mean() - data.ratings[~high].mean())
    x[:, rng.choice(x.shape[1], n_features, replace=False)] += effect[:, None]
    return replace(data, features=x)


def planted_felt(rng, data, d, pace="slow", column=None):
    """As `planted` with one feature, but that follows the pain felt, and none of the noise of rating."""
    felt = wander(rng, data.days, MEMORY_DAYS[pace])[:, 0]
    felt = (felt - felt.mean()) / felt.std()
    data = rated(data, 0.9 * felt + 0.45 * rng.normal(size=len(data)))
    high, x = data.ratings >= np.median(data.ratings), data.features.copy()
    x[:, rng.integers(x.shape[1]) if column is None else column] += d * felt / (felt[high].mean() - felt[~high].mean())
    return replace(data, features=x)


def some_rows(data, rows):
    return replace(
        data, **{name: getattr(data, name)[rows] for name in ("rows", "ratings", "hours", "days", "features")}
    )


def self_triggered(rng, data):
    """Of CP4's moments, the patient reports those at which pain plus an unrelated feature is highest, with noise."""
    moments = table(452)
    pain = pain_of(rng, moments.days, "fast")
    urge = pain + moments.features[:, rng.integers(moments.features.shape[1])] + rng.logistic(size=len(moments))
    return some_rows(rated(moments, pain), np.sort(np.argsort(-urge)[: len(data)]))
