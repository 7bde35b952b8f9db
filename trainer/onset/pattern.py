"""The size that the live detector expects a response to have on each channel, until trials say otherwise.

A beamformer trusts this pattern: it cancels a response that has another, and it favours a dead lead for its quiet.
"""

import logging

import numpy as np

from edge.arrays import Floats
from edge.channels import electrodes
from edge.errors import InputError
from trainer.onset.spatial import vertex_pattern, vertex_share
from trainer.onset.training_set import TrainingSet

log = logging.getLogger(__name__)

FAINT = 0.4  # of the median channel's size; a central electrode that works is larger, unless it lies by the reference
_FAR = ("ears", "mastoids", "nose", "a1", "a2", "m1", "m2")


def expected_pattern(
    training: TrainingSet, channels: tuple[str, ...], quiet: Floats, reference: str | None, has_trials: bool
) -> Floats:
    """`quiet` is (bins, channels) of training's quiet signal."""
    name, at_reference = training.session.name, _at_reference(training, reference)
    if (pattern := vertex_pattern(training.session, channels)) is None:
        pattern, at_reference = np.ones(len(channels)), 0.0
        if len(channels) > 1:
            log.warning(
                "%s: not all of %s are scalp electrodes, so until trials say otherwise the response is taken to be "
                "alike on each. Choose others with --channels.",
                *(name, ", ".join(channels)),
            )
    elif at_reference is None and not has_trials:
        log.info("The reference is taken to be the ears or mastoids. If it is on the scalp, give --reference.")
    pattern = pattern - (at_reference or 0.0)
    if np.abs(pattern).max() < 1e-6:
        raise InputError(f"{name}: {', '.join(channels)} cannot be its own reference. Check --reference.")
    sizes = np.median(np.abs(quiet), axis=0)
    if (faint := sizes < FAINT * np.median(sizes)).any():
        log.warning(
            "%s: little signal on %s, so no response is expected there. Check the electrode, unless it is next to the "
            "reference.",
            *(name, ", ".join(np.array(channels)[faint])),
        )
    return pattern * ~faint


def _at_reference(training: TrainingSet, reference: str | None) -> float | None:
    """The response's size at the reference, which every channel lacks. None if the reference is unknown."""
    if reference is None and not _sums_to_zero(training):
        return None
    if (key := (reference or "average").strip().lower()) in _FAR:
        return 0.0
    places = electrodes(training.session.brain if key == "average" else [key])
    if shares := [share for share in map(vertex_share, places) if share is not None]:
        return float(np.mean(shares))
    if key == "average":
        return None
    raise InputError(f"--reference '{reference}' is unknown. Give `ears`, `average` or a 10-05 electrode, such as FCz.")


def _sums_to_zero(training: TrainingSet) -> bool:
    """Whether the channels cancel far better than independent ones, as under an average reference that lost a few."""
    changes = np.hstack([np.diff(each) for each in training.signals(training.session.brain)])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    if not changes.size:
        return False
    return bool(
        np.abs(changes.sum(axis=0)).mean() < 0.5 * len(changes) ** 0.5 * np.median(np.abs(changes).mean(axis=1))
    )
