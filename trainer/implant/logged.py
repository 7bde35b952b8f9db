"""Training on the power that a Percept logs."""

from typing import NoReturn

from edge.errors import InputError
from trainer.data.dataset import Dataset


def sense_logged(dataset: Dataset, *settings: object) -> NoReturn:
    raise InputError(f"{dataset.source} is a feature table. Train for an implant on clips.")


logged_power = sense_logged
