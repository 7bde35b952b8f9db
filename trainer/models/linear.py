"""What the linear estimators share."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats


@dataclass(frozen=True)
class Line:
    """score = (x - center) @ weights + intercept, on unscaled features."""

    center: Floats
    weights: Floats
    intercept: float

    def score(self, x: Floats) -> Floats:
        return (x - self.center) @ self.weights + self.intercept


def standardised(x: Floats) -> Floats:
    """Z-scores over all rows; a constant column becomes zeros."""
    sd = x.std(axis=0)
    return (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, sd, np.inf)
