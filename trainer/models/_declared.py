"""Holding the options that were given against those that a model declares."""

import logging

from edge.errors import InputError
from trainer.models.family import MODEL_OPTIONS, Family
from trainer.options import TrainOptions

_SETTINGS = ("shrinkage", "priors", "alpha", "order")

log = logging.getLogger(__name__)


def refuse_undeclared(family: Family, options: TrainOptions, title: str) -> None:
    """`MODEL_OPTIONS` ask for a step of the recipe, so a decoder without that step would be the wrong one."""
    for flag in _undeclared(family, options, MODEL_OPTIONS):
        raise InputError(f"{flag} does not apply to {title}. Leave it out.")


def warn_of_ignored(family: Family, options: TrainOptions, title: str) -> None:
    """Another model's setting does no harm, and one settings file may serve several models."""
    for flag in _undeclared(family, options, _SETTINGS):
        log.warning("%s is ignored: it does not apply to %s.", flag, title)


def _undeclared(family: Family, options: TrainOptions, names: tuple[str, ...]) -> list[str]:
    given = [name for name in names if getattr(options, name) != TrainOptions.model_fields[name].default]
    return [f"--{name.replace('_', '-')}" for name in given if name not in family.takes]
