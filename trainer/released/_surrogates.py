"""The surrogates of the released test of the gain. `trainer.validation.link` has taken its place."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edge.arrays import Floats, Ints
from edge.features._context import hour_features
from trainer.validation.scoring import View


def clock_features(hours: Floats, days: Floats) -> Floats:
    """Sine and cosine of the hour, and the day number."""
    return np.column_stack([hour_features(hours), days])


def beyond_clock_surrogates(views: list[View], hours: Floats, days: Floats, steps: Ints) -> Iterator[list[View]]:
    """Inputs that keep three daily harmonics and a cubic drift, with the rest rotated in time."""
    span = 2 * (days - days.min()) / (np.ptp(days) or 1) - 1
    basis = np.column_stack([*(hour_features(k * hours) for k in (1, 2, 3)), np.vander(span, 4)])
    kept = [basis @ np.linalg.lstsq(basis, view.x)[0] for view in views]
    for step in steps:
        yield [
            replace(view, x=fitted + np.roll(view.x - fitted, step, axis=0))
            for view, fitted in zip(views, kept, strict=True)
        ]
