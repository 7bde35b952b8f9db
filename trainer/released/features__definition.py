"""The window is now settled while the clips are measured."""

from edge.front_end import FrontEnd
from trainer.data.dataset import Dataset
from trainer.features.clips import measure_for_training
from trainer.options import TrainOptions


def choose_front_end(dataset: Dataset, options: TrainOptions) -> FrontEnd:
    return measure_for_training(dataset, options).front_end
