"""What the linear estimators share."""

from dataclasses import dataclass

from edge.arrays import Floats


@dataclass(frozen=True)
class Line:
    """score = (x - center) @ weights + intercept, on unscaled features."""

    center: Floats
    weights: Floats
    intercept: float

    def score(self, x: Floats) -> Floats:
        return (x - self.center) @ self.weights + self.intercept
