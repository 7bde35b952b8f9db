"""The policy's probabilities as integer scores, so that a device needs no sigmoid."""

import math
from dataclasses import dataclass

from edge.manifest import Manifest
from firmware_params.qformat import largest


@dataclass(frozen=True)
class IntegerPolicy:
    """The thresholds apply to `direction * score`, which rises with the probability of high pain."""

    direction: int
    on_from: int
    off_below: int
    onset: int
    termination: int


def integer_policy(manifest: Manifest, score_frac_bits: int, score_bits: int) -> IntegerPolicy:
    model, policy, limit = manifest.linear, manifest.policy, largest(score_bits)
    slope = model.probability_slope

    def threshold(probability: float) -> int:
        needed = math.log(probability / (1 - probability)) - model.probability_offset
        if slope == 0:
            return limit if needed > 0 else -limit
        return math.ceil(max(-limit, min(limit, needed / abs(slope) * 2.0**score_frac_bits)))

    direction = (slope > 0) - (slope < 0)
    on_from, off_below = threshold(policy.on_probability), threshold(policy.off_probability)
    return IntegerPolicy(direction, on_from, off_below, policy.onset, policy.termination)
