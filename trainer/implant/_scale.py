"""Putting power that was computed from signal on the scale of the device's own average."""

from dataclasses import replace

import numpy as np

from edge.arrays import Ints
from firmware_params.implants.profile import Evidence, Profile
from trainer.implant.sensed import Sensed


def for_the_mean(sensed: Sensed, profile: Profile, power: Ints) -> tuple[Sensed, Profile]:
    """The profile's factor turns the median of 1 s powers into the device's reading, but the twin takes their mean.

    So the factor is multiplied by the median over the mean, in the chosen band's `power` (rows, FFTs). That is about
    0.88 for noise and 1 for a steady rhythm. It only changes the unit, so no rating reaches a held-out figure.
    """
    ratio = float(np.median((np.median(power, axis=1) + 0.5) / (power.mean(axis=1) + 0.5)))
    factor = round(profile.power_per_uv2 * ratio, 2)
    note = profile.evidence["power_per_uv2"].note
    note += f" The factor is for median power, and comes to {factor:g} for this band's mean."
    evidence = profile.evidence | {"power_per_uv2": Evidence(status="assumed", note=note)}
    sensing = sensed.blank.sensing.model_copy(update={"power_per_uv2": factor})
    candidates = replace(sensed.candidates, power=sensed.candidates.power * factor / profile.power_per_uv2)
    return (
        replace(sensed, blank=sensed.blank.model_copy(update={"sensing": sensing}), candidates=candidates),
        profile.model_copy(update={"power_per_uv2": factor, "scale_statistic": "mean", "evidence": evidence}),
    )
