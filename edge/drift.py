"""Noticing that a decoder's inputs have left the range that it was trained on."""

import numpy as np

from edge.arrays import Floats
from edge.manifest import Manifest

MARGIN_SD = 1.0
PERSIST_S = 10.0


def beyond_range(manifest: Manifest, features: Floats) -> Floats:
    """How far each of (..., features) lies outside the training range, in training standard deviations."""
    spread = manifest.training_range
    excess = np.maximum(np.subtract(spread.low, features), np.subtract(features, spread.high))
    return np.maximum(excess, 0) / np.maximum(spread.sd, 1e-12) * np.array(manifest.model.used)


class DriftWatch:
    """Speaks once when some feature has been out of range for a while, and once when all have come back."""

    def __init__(self, manifest: Manifest, features: Floats) -> None:
        """`features` is the array that a decoder keeps its latest inputs in."""
        self._manifest, self._features = manifest, features
        self._agreed_at: float | None = None
        self.drifting = False

    def update(self, t: float) -> str | None:
        """Call after a valid decision. Returns a message if there is news."""
        excess = beyond_range(self._manifest, self._features)[: len(self._manifest.brain_features)]
        n_outside = int(np.sum(excess > MARGIN_SD))
        if self._agreed_at is None or bool(n_outside) == self.drifting:
            self._agreed_at = t
        if t - self._agreed_at < PERSIST_S:
            return None
        self.drifting, self._agreed_at = not self.drifting, t
        if not self.drifting:
            return f"At {t:.0f} s the features are back in the training range."
        worst = int(np.argmax(excess))
        return (
            f"Drift at {t:.0f} s: {n_outside} of {len(excess)} features are outside the training range, "
            f"{self._manifest.features[worst]} by {excess[worst]:.1f} standard deviations. The decoder was not "
            "validated on such signal: check the channel map, the gain and the leads. If this is a new sitting, "
            "the state may stick: see `painedge check` and `painedge adapt`."
        )
