"""What a data set tells without the brain, as validation takes it."""

from trainer.data.dataset import Dataset
from trainer.validation._units import Units
from trainer.validation.known import Known


def known_about(dataset: Dataset) -> Known:
    units = Units.of(dataset.blocks, dataset.groups, dataset.days, dataset.ratings)
    return Known(dataset.hours, dataset.days, dataset.confounds, units)
