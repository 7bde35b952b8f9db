"""Surrogate data for the null hypotheses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edge.arrays import Floats, Ints
from edge.context import hour_features
from trainer.validation.scoring import View


def shuffled(ratings: Floats, n_shuffles: int, seed: int) -> Floats:
    """The paper's null: ratings in random order, (shuffles, rows). It destroys their structure in time."""
    return np.random.default_rng(seed).permuted(np.tile(ratings, (n_shuffles, 1)), axis=1)


def shifts(n_rows: int, most: int, seed: int) -> Ints:
    """Up to `most` distinct circular shifts, in random order.

    Small shifts stay in: leaving them out would favour the unshifted data wherever both series are slow.
    """
    return np.random.default_rng(seed).permutation(np.arange(1, n_rows))[:most]


def shifted(ratings: Floats, most: int, seed: int) -> Floats:
    """Ratings rotated in time, (shifts, rows), which keeps their own structure."""
    return ratings[(np.arange(len(ratings)) - shifts(len(ratings), most, seed)[:, None]) % len(ratings)]


def clock_features(hours: Floats, days: Floats) -> Floats:
    """All that the clock model knows: sine and cosine of the hour, and the day number."""
    return np.column_stack([hour_features(hours), days])


def beyond_clock_surrogates(views: list[View], hours: Floats, days: Floats, steps: Ints) -> Iterator[list[View]]:
    """Inputs that keep their tie to the clock, with everything else rotated in time against the ratings.

    The part kept in place is richer than the clock model (three daily harmonics, a cubic drift). So a brain
    signal that merely tells the time better than a sine and a line does as well in the surrogates.
    """
    span = 2 * (days - days.min()) / (np.ptp(days) or 1) - 1
    basis = np.column_stack([*(hour_features(k * hours) for k in (1, 2, 3)), np.vander(span, 4)])
    kept = [basis @ np.linalg.lstsq(basis, view.x)[0] for view in views]
    for step in steps:
        yield [
            replace(view, x=fitted + np.roll(view.x - fitted, step, axis=0))
            for view, fitted in zip(views, kept, strict=True)
        ]
