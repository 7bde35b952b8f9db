"""The two recipes of the sensitivity models are now named outright."""

from typing import Protocol

from edge.arrays import Floats, Ints
from trainer.sensitivity.models import Family, Model


class Learner(Protocol):
    @property
    def family(self) -> Family: ...

    @property
    def x(self) -> Floats: ...

    def fit(self, train: Ints, y: Floats) -> Model: ...

    def scores(self, train: Ints, y: Floats, test: Ints) -> Floats: ...
