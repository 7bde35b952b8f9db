"""A simulated Percept patient at home, and a plain replay of a sheet's values that shares no code with painedge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tests.trainer.implant.reports import DAY, START, write_diary, write_report


class Home(NamedTuple):
    """Ten-minute points. `rated` are the positions of those that have a rating."""

    times_s: np.ndarray
    power: np.ndarray
    rated: np.ndarray
    ratings: np.ndarray

    def between(self, first_day, last_day):
        first, stop = 144 * first_day, 144 * last_day
        own = (first <= self.rated) & (self.rated < stop)
        return Home(self.times_s[first:stop], self.power[first:stop], self.rated[own] - first, self.ratings[own])

    def write(self, folder, **sections):
        points = [
            (time_s, power, 1.0) for time_s, power in zip(self.times_s.tolist(), self.power.tolist(), strict=True)
        ]
        write_report(folder / "reports/r.json", self.times_s[-1] + 900, {"Left": points}, **sections)
        write_diary(folder / "diary.csv", self.times_s[self.rated], self.ratings)
        return folder


def slow(rng, n_points, hours):
    """An AR(1) series of unit variance with this time constant."""
    kept = np.exp(-1 / (6 * hours))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=n_points + 1000))[1000:]


def home(seed=0, days=45, effect=0.35, noise=0.3):
    """Log power follows pain, the hour, a slow drift and noise. 1.5% of the points spike by 10 or 100 times."""
    rng, n = np.random.default_rng(seed), 144 * days
    pain = 0.8 * slow(rng, n, 8) + 0.6 * slow(rng, n, 72)
    level = effect * pain + 0.15 * np.sin(2 * np.pi * np.arange(n) / 144) + 0.15 * slow(rng, n, 24)
    spikes = rng.choice([1, 10, 100], n, p=[0.985, 0.01, 0.005])
    power = np.rint(500 * np.exp(level + rng.normal(0, noise, n)) * spikes).astype(int)
    rated = (144 * np.arange(days)[:, None] + [50, 80, 110] + rng.integers(20, size=(days, 3))).ravel()
    ratings = np.clip(np.rint(5 + 1.6 * pain[rated] + rng.normal(0, 0.6, len(rated))), 0, 10)
    return Home(START + DAY / 144 * np.arange(n), power, rated, ratings)


def replay(power, settings):
    """The share of the way from the lower limit to the upper at the middle of each point, in steps of ten seconds."""
    up_s, down_s = (settings.get(f"Transition{way}InMilliSeconds", 1) / 1000 for way in ("Up", "Down"))
    onset_s = settings["UpperThresholdOnsetInMilliSeconds"] / 1000
    drive, lasted_s, before, found = 0.0, 0.0, -1, []
    for value in power.tolist():
        way = 1 if value > settings["UpperLfpThreshold"] else -1 if value <= settings["LowerLfpThreshold"] else 0
        lasted_s, before = lasted_s * (way == before), way
        for tick in range(60):
            lasted_s += 10
            if way and lasted_s > onset_s:
                drive = min(max(drive + way * 10 / (up_s if way > 0 else down_s), 0.0), 1.0)
            if tick == 29:
                found.append(drive)
    return np.array(found)


def figures_of(on, at_home, high_from):
    """Sensitivity, specificity and time on."""
    high = at_home.ratings >= high_from
    return np.array([on[at_home.rated][high].mean(), 1 - on[at_home.rated][~high].mean(), on.mean()])


def best_single(at_home, high_from):
    """The balanced accuracy of the best one threshold, in hindsight."""
    return max(figures_of(at_home.power > cut, at_home, high_from)[:2].mean() for cut in at_home.power[at_home.rated])


def trial(cases, until_day):
    """The shared trial's true record of its 24.41 Hz band, from day 30."""
    day, power = np.loadtxt(cases / "trial/truth_trend.csv", delimiter=",", skiprows=1, usecols=(0, 3)).T
    rated_day, ratings = np.loadtxt(cases / "trial/truth.csv", delimiter=",", skiprows=1, usecols=(1, 3)).T
    return Home(day * DAY, power, np.rint(144 * rated_day).astype(int), ratings).between(30, until_day)


def timeless(dataset):
    """Without the clock, whose baseline is most of a small training's time. A trend keeps its own times."""
    return replace(dataset, hours=None, days=None, weekdays=None, confounds={})
