"""What training asks of a kind of model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from edge.arrays import Floats
from trainer.models._encoder import Encoder
from trainer.models.linear import Line
from trainer.options import TrainOptions
from trainer.validation.labels import ClassRule
from trainer.validation.scoring import Scorer

if TYPE_CHECKING:
    from sklearn.base import ClassifierMixin

MODEL_OPTIONS = ("tune", "half_life", "max_channels")


class Learner(Scorer, Protocol):
    """One recipe, used twice: in every fold to be validated, and on every row to be deployed."""

    def fit(self, x: Floats, ratings: Floats, n_fixed: int = 0) -> "Line | ClassifierMixin":
        """The model that is deployed: a `Line`, which exports to every target, or a classifier, for ONNX alone."""


@dataclass(frozen=True)
class Family:
    """A kind of model.

    learner: makes the recipe from the options.
    regression: its score is a predicted rating; otherwise it is the log odds of high pain.
    nonlinear: it may find a link that no single feature shows.
    takes: which of the options that only some models understand it does. Any other is refused or warned of.
    timed: makes the recipe that also knows each row's day. `learner` then stands for the brain's part alone.
    permutations: the default number of shuffles, for a model that is too slow for the usual one.
    encoder: for a model that reads a clip second by second, what turns those frames into the learner's inputs.
    """

    learner: Callable[[TrainOptions], Learner]
    regression: bool = False
    nonlinear: bool = False
    takes: tuple[str, ...] = ("max_channels",)
    timed: Callable[[TrainOptions, Floats], Learner] | None = None
    permutations: int | None = None
    encoder: Encoder | None = None


def class_rule(options: TrainOptions) -> ClassRule:
    return ClassRule(options.threshold, options.percentiles, in_fold=not options.is_study)
