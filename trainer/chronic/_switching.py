"""Whether a decoder can switch under thresholds that its state figures do not describe."""

import json

import numpy as np
from scipy.special import expit

from edge.bundle import Bundle
from edge.manifest import Manifest
from edge.stages._inference import score_features
from edge.stages._policy import Policy
from trainer.chronic.record import RECORD
from trainer.validation._state import Thresholds, clip_states, state_figures


def why_stuck(bundle: Bundle, policy: Policy) -> str | None:
    """Judged on the held-out scores that the bundle keeps. None if it can switch, or keeps none.

    An adapted bundle has none, so its own rows serve.
    """
    if RECORD not in bundle.files:
        return None
    manifest, training = bundle.manifest(Manifest), json.loads(bundle.file(RECORD))
    scores, high = np.array([training["scores"]["model"], training["high"]], dtype=float)
    if is_adapted := "moved_by" in training:
        scores = score_features(bundle, np.array(training["features"], dtype=float))[0]
    probabilities = expit(manifest.model.probability_slope * scores + manifest.model.probability_offset)
    if not (scored := ~np.isnan(scores)).any():
        return None
    remedy = "Leave out --on-probability and --off-probability."
    if "can_switch" not in manifest.validation and not is_adapted:
        remedy = "Train it again: this release sets the thresholds from held-out scores."
    cause = (
        f"Its {'' if is_adapted else 'held-out '}probabilities lie from {np.nanmin(probabilities):.3f} to "
        f"{np.nanmax(probabilities):.3f}, and its thresholds are {policy.off_probability:.3f} and "
        f"{policy.on_probability:.3f}. {remedy}"
    )
    states = clip_states(probabilities[scored], Thresholds(policy.on_probability, policy.off_probability))
    text: str | None = state_figures(states, high[scored] == [[0], [1]], cause=cause)["switch_text"]
    return text
