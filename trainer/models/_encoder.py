"""What training asks of a model that reads a clip second by second."""

from collections.abc import Sequence
from typing import Protocol

from edge.arrays import Floats
from edge.manifest import StateSpace
from trainer.models.linear import Line
from trainer.options import TrainOptions


class Encoding(Protocol):
    """A fitted linear map from a clip's frames to the few inputs that the learner sees."""

    def __call__(self, frames: Floats) -> Floats:
        """(clips, frames, values) to (clips, inputs)."""

    def unrolled(self, line: Line, names: Sequence[str], n_windows: int) -> tuple[Line, StateSpace]:
        """A line on the inputs of `n_windows` windows and any fixed columns, as the same line on their frames."""


class Encoder(Protocol):
    """It is learned without ratings, but from training rows alone."""

    title: str
    min_frames: int
    min_clips: int

    def fit(self, frames: Floats, options: TrainOptions) -> Encoding: ...
